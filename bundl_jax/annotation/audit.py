"""Which labels a network that never saw them doubts, and what it proposes in their place."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import logit

from bundl_jax.data.labels import flatten_events, join_events
from bundl_jax.data.recording import Event
from bundl_jax.errors import require
from bundl_jax.evaluation.events import detect_events, window_edges_s
from bundl_jax.evaluation.predictions import RecordingPrediction
from bundl_jax.methods.event_posterior import (
    EventPosterior,
    ShiftPrior,
    event_posterior,
    missed_posterior,
)
from bundl_jax.methods.label_errors import count_errors, fit_prior, no_counts, summarize_errors
from bundl_jax.methods.losses import EPSILON
from bundl_jax.training.sequences import next_power_of_two

_TEMPERATURE = 0.5
# A boundary is moved only as far as it is this likely to be wrong.
_SURENESS = 0.9
_EM_ROUNDS = 8
_MISSED_RATE = 0.1
# Log-odds by which a mark must stand out from its recording for the network to have noticed it.
_CONTRAST = 2.0

Trace = Float[np.ndarray, "windows"]


@dataclass(frozen=True)
class Doubt:
    """One doubtful label.

    Attributes:
        problem: `onset_early`, `onset_late`, `offset_early`, `offset_late`, `not_a_seizure` or
            `missed`.
        seconds: How much time is labelled wrongly, if so.
        probability: That it is so, under the model. It is not calibrated.
        given: The marked seizure; None if it was missed.
        proposed: With both of its ends corrected; None if it is no seizure.
    """

    recording: str
    problem: str
    seconds: float
    probability: float
    given: Event | None
    proposed: Event | None

    @property
    def note(self) -> str:
        if self.problem == "not_a_seizure":
            return "probably not a seizure"
        if self.problem == "missed":
            return "probably missed"
        end, side = self.problem.split("_")
        return f"{end} marked {self.seconds:.0f} s {side}"


@dataclass(frozen=True)
class Audit:
    """What was found.

    Attributes:
        doubts: Most expected seconds of wrong label first.
        proposed: By recording, all its events with every doubt resolved as proposed.
        errors: How the labels err on the whole, from `summarize_errors`.
    """

    doubts: list[Doubt]
    proposed: dict[str, tuple[Event, ...]]
    errors: dict[str, float]


def audit(predictions: Sequence[RecordingPrediction], min_shift_s: float = 2.0) -> Audit:
    """Judges the given `events` of each prediction; `clean_events` are never looked at.

    Args:
        predictions: Out of fold, one per recording, with one window step.
        min_shift_s: A boundary that is off by less is left alone.
    """
    require(min_shift_s > 0, "min_shift_s", min_shift_s, "above 0")
    judged = [p for p in predictions if len(p.probability)]
    inputs = [_padded(p) for p in judged]
    counts = no_counts()
    for _ in range(_EM_ROUNDS):
        prior = fit_prior(counts)
        found = [jax.device_get(_count(*arrays, prior)) for arrays in inputs]
        counts = jax.tree.map(lambda *each: np.sum(each, 0), no_counts(), *found)

    doubts: list[Doubt] = []
    proposed = {p.name: p.events for p in predictions}
    for prediction, arrays in zip(judged, inputs, strict=True):
        posterior = jax.device_get(_infer(*arrays, fit_prior(counts)))
        own = list(_doubt_marks(prediction, posterior, min_shift_s))
        own += _find_missed(prediction, _resolved(prediction.events, own), *arrays[1:])
        proposed[prediction.name] = _resolved(prediction.events, own)
        doubts += own
    doubts.sort(key=lambda doubt: -doubt.probability * doubt.seconds)
    return Audit(doubts, proposed, summarize_errors(counts, judged[0].step_s if judged else 1.0))


_infer = jax.jit(functools.partial(event_posterior, trust=0.0))
_infer_missed = jax.jit(functools.partial(missed_posterior, rate=_MISSED_RATE))


@jax.jit
def _count(labels: Trace, evidence: Trace, mask: np.ndarray, prior: ShiftPrior) -> dict:
    return count_errors(_infer(labels, evidence, mask, prior))


def _padded(prediction: RecordingPrediction) -> tuple[Trace, Trace, np.ndarray]:
    """Labels, evidence and mask, at one of few lengths so that little is compiled."""
    labels = prediction.labels(prediction.events)
    count = len(labels)
    padding = max(1024, next_power_of_two(count)) - count
    arrays = labels, _evidence(prediction.probability, labels > 0), np.ones(count, bool)
    return tuple(np.pad(array, (0, padding)) for array in arrays)  # type: ignore[return-value]


def _evidence(probability: Trace, is_marked: np.ndarray) -> Trace:
    log_odds = logit(np.clip(np.nan_to_num(probability, nan=0.5), EPSILON, 1 - EPSILON))
    neutral = 0.0
    if is_marked.any() and not is_marked.all():
        # In some people a network sees seizures only faintly. If the marks stand out all the same,
        # the evidence inside them turns halfway between their level and the background's.
        marked, background = np.median(log_odds[is_marked]), np.median(log_odds[~is_marked])
        if marked - background > _CONTRAST:
            neutral = min(0.0, (marked + background) / 2)
    return (_TEMPERATURE * (log_odds - neutral * is_marked)).astype(np.float32)


def _doubt_marks(
    prediction: RecordingPrediction, posterior: EventPosterior, min_shift_s: float
) -> Iterator[Doubt]:
    count, marks = len(prediction.probability), posterior.marks
    edges_s = window_edges_s(
        count,
        window_s=prediction.window_s,
        step_s=prediction.step_s,
        duration_s=prediction.duration_s,
    )
    events = join_events(prediction.events)
    for number in np.unique(marks.number[marks.confidence > 0]):
        territory = np.flatnonzero(marks.number == number)
        first, last = marks.ends[:, territory[0]]
        centres = Event(edges_s[first], edges_s[last + 1])
        # Two brief events can fill half of a long window, and neither touch its centre.
        parts = [e for e in events if _overlap(e, centres)] or [
            e for e in events if _overlap(e, centres, prediction.window_s / 2)
        ]
        confidence = float(marks.confidence[territory[0]])
        given = Event(parts[0].onset_s, parts[-1].offset_s, confidence)
        supported = float(posterior.supported[territory[0]])
        if supported < 0.5:
            yield Doubt(
                prediction.name, "not_a_seizure", given.duration_s, 1 - supported, given, None
            )
            continue
        ends_s, shifted = [given.onset_s, given.offset_s], []
        for index, end in enumerate(("onset", "offset")):
            weights, times_s = posterior.ends[index, territory], edges_s[territory + index]
            marked_s = ends_s[index]
            credible = np.searchsorted(weights.cumsum() / weights.sum(), [1 - _SURENESS, _SURENESS])
            nearest_s = float(np.clip(marked_s, *times_s[credible]))
            shift_s = marked_s - nearest_s
            # A window's edge can lie half a step from a mark that is right.
            if abs(shift_s) >= max(min_shift_s, prediction.step_s):
                beyond = np.sign(shift_s) * (marked_s - times_s) >= min_shift_s
                problem = f"{end}_{'late' if shift_s > 0 else 'early'}"
                probability = min(1.0, supported * float(weights[beyond].sum()))
                shifted.append((problem, abs(shift_s), probability))
                ends_s[index] = nearest_s
        proposed = Event(ends_s[0], ends_s[1], confidence)
        if proposed.duration_s > 0:
            yield from (Doubt(prediction.name, *shift, given, proposed) for shift in shifted)


def _find_missed(
    prediction: RecordingPrediction, corrected: Sequence[Event], evidence: Trace, mask: np.ndarray
) -> list[Doubt]:
    known = [*prediction.events, *corrected]
    taken, inside = np.zeros((2, len(mask)), np.float32)
    taken[mask] = prediction.labels(known)
    # The posterior allows one missed seizure in a gap, so each find splits its gap for another try.
    while (found := np.asarray(_infer_missed(taken, evidence, mask))).max() >= 0.5:
        inside = np.where(found >= 0.5, found, inside)
        taken = np.maximum(taken, inside)
    spans = detect_events(
        inside[mask],
        0.5,
        smoothing_s=0,
        window_s=prediction.window_s,
        step_s=prediction.step_s,
        duration_s=prediction.duration_s,
    )
    return [
        Doubt(prediction.name, "missed", e.duration_s, e.confidence, None, replace(e, confidence=1))
        for e in spans
        # One that adjoins a known seizure is that seizure's end, which has been judged.
        if not any(_overlap(e, other, prediction.step_s) for other in known)
    ]


def _resolved(events: Sequence[Event], doubts: Sequence[Doubt]) -> tuple[Event, ...]:
    doubted = [doubt.given for doubt in doubts if doubt.given]
    kept = [event for event in events if not any(_overlap(event, other) for other in doubted)]
    return flatten_events([*kept, *(doubt.proposed for doubt in doubts if doubt.proposed)])


def _overlap(a: Event, b: Event, margin_s: float = 0.0) -> bool:
    return a.onset_s < b.offset_s + margin_s and b.onset_s < a.offset_s + margin_s
