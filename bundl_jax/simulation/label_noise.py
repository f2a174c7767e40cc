"""Errors planted in a recording's labels, so that methods can be scored against the truth."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bundl_jax.data.labels import events_by_rater, flatten_events, join_events
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError, unknown_name
from bundl_jax.simulation.rater_noise import HELSINKI_EXPERT
from bundl_jax.storage import stable_seed

_RAND_SHIFT_S = 30.0
_RAND_OVERLAP_S = 5.0
_UNDER_FLOOR_S = 29.0

# From a seizure, the recording's length and a generator, to what gets marked, if anything.
_Move = Callable[[Event, float, np.random.Generator], Event | None]


def add_label_noise(recording: Recording, noise: str, seed: int) -> Recording:
    """The recording with wrong `events`; `clean_events` are the former ones unless already known.

    Args:
        recording: From any corpus. Each of several raters errs independently.
        noise: `none`, `rand`, `over_P` or `under_P` with a share P such as 0.3, or `raters`.
        seed: With the recording's name and the noise, it fixes the errors.
    """
    kind, share = _parse(noise)
    if kind == "none":
        return recording
    moves: dict[str, _Move] = {
        "rand": _shift,
        "over": partial(_lengthen, share),
        "under": partial(_shorten, share),
        "raters": HELSINKI_EXPERT.mark,
    }
    rng = np.random.default_rng(stable_seed("label noise", seed, recording.name, kind, share))
    noisy: list[Event] = []
    for rater, events in events_by_rater(recording).items():
        pieces = flatten_events(events)
        seizures = join_events(pieces)
        marked: list[Event] = []
        for seizure in seizures:
            if moved := moves[kind](seizure, recording.duration_s, rng):
                marked += _stretch(pieces, seizure, moved)
        if kind == "raters":
            marked += HELSINKI_EXPERT.invent(seizures, recording.duration_s, rng)
        inside = (_clip(event, recording.duration_s) for event in marked)
        noisy += (replace(event, rater=rater) for event in flatten_events(inside))
    return replace(
        recording,
        events=tuple(sorted(noisy, key=lambda event: event.onset_s)),
        clean_events=recording.events if recording.clean_events is None else recording.clean_events,
    )


def noise_direction(noise: str) -> str | None:
    """Which way a noise errs: `over`, `under` or `symmetric`, and None for `none`."""
    kind, _ = _parse(noise)
    return {"none": None, "over": "over", "under": "under"}.get(kind, "symmetric")


def _parse(noise: str) -> tuple[str, float]:
    """The kind of noise, and its share where it has one."""
    if noise in ("none", "rand", "raters"):
        return noise, 0.0
    match = re.fullmatch(r"(over|under)_(\d*\.?\d+)", str(noise))
    if not match:
        raise unknown_name(
            "label noise", noise, ["none", "rand", "over_0.3", "under_0.3", "raters"]
        )
    kind, share = match[1], float(match[2])
    # Shares from 10 up are surely meant as percentages.
    limit = 10 if kind == "over" else 1
    if not 0 < share < limit:
        raise UserError(
            f"The share in label noise {noise!r} must lie between 0 and {limit}: "
            f"write {kind}_0.3 for 30%."
        )
    return kind, share


def _shift(seizure: Event, duration_s: float, rng: np.random.Generator) -> Event:
    needed_s = min(_RAND_OVERLAP_S, seizure.duration_s)
    while True:  # A draw succeeds at least when both ends move outward: one time in four.
        onset_s = seizure.onset_s + rng.uniform(-_RAND_SHIFT_S, _RAND_SHIFT_S)
        offset_s = seizure.offset_s + rng.uniform(-_RAND_SHIFT_S, _RAND_SHIFT_S)
        if min(offset_s, seizure.offset_s) - max(onset_s, seizure.onset_s) >= needed_s:
            return _clip(Event(onset_s, offset_s), duration_s)


def _lengthen(share: float, seizure: Event, duration_s: float, rng: np.random.Generator) -> Event:
    room_before_s = max(seizure.onset_s, 0.0)
    room_after_s = max(duration_s - seizure.offset_s, 0.0)
    extra_s = min(share * seizure.duration_s, room_before_s + room_after_s)
    least_s, most_s = max(0.0, extra_s - room_after_s), min(extra_s, room_before_s)
    before_s = least_s + rng.random() * (most_s - least_s)
    return Event(seizure.onset_s - before_s, seizure.offset_s + (extra_s - before_s))


def _shorten(share: float, seizure: Event, duration_s: float, rng: np.random.Generator) -> Event:
    cut_s = max(0.0, min(share * seizure.duration_s, seizure.duration_s - _UNDER_FLOOR_S))
    front_s = rng.uniform(0, cut_s)
    return Event(seizure.onset_s + front_s, seizure.offset_s - (cut_s - front_s))


def _stretch(pieces: Sequence[Event], seizure: Event, marked: Event) -> list[Event]:
    """The pieces that make up `seizure`, with their confidences, stretched to fill `marked`."""
    old, new = (seizure.onset_s, seizure.offset_s), (marked.onset_s, marked.offset_s)

    def moved(time_s: float) -> float:
        return float(np.interp(time_s, old, new))

    return [
        Event(moved(piece.onset_s), moved(piece.offset_s), piece.confidence)
        for piece in pieces
        if seizure.onset_s <= piece.onset_s < seizure.offset_s
    ]


def _clip(event: Event, duration_s: float) -> Event:
    onset_s, offset_s = np.clip([event.onset_s, event.offset_s], 0.0, duration_s).tolist()
    return replace(event, onset_s=onset_s, offset_s=offset_s)
