"""Choosing the recordings, and the stretches of them, that an experiment uses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.labels import join_events
from bundl_jax.data.recording import Corpus, Event, Recording
from bundl_jax.errors import UserError
from bundl_jax.storage import stable_seed


def select(
    corpus: Corpus, *, seizure_free: bool, crop_s: float, seed: int, unlabelled: bool = False
) -> Corpus:
    """Keeps the recordings that can be trained on, and says in `warnings` what was left out.

    Args:
        corpus: Left unchanged.
        seizure_free: Whether to keep recordings in which nobody marked a seizure. They stay whole.
        crop_s: If above zero, the length of the stretch kept around each seizure, which is placed
            uniformly at random within it. Stretches never overlap or split a seizure, so one is
            shorter where its neighbours leave no room, and longer where its seizure does not fit.
            Each is named `<recording>@<start in seconds>`, and its events count from its start.
        seed: With a recording's name, decides where its stretches lie.
        unlabelled: Whether to keep recordings without labels, to learn from their signals alone.
    """
    if not 0 <= crop_s < math.inf:
        raise UserError(f"crop_s is {crop_s}. Give a length in seconds, or 0 for whole recordings.")
    warnings = list(corpus.warnings)
    recordings = [recording for recording in corpus.recordings if recording.source is not None]
    if not recordings:
        raise UserError(
            f"None of the {len(corpus.recordings)} recordings of {corpus.name} has usable signals. "
            "Put the whole files beside their annotations; `bundl inspect` lists what is wrong."
        )
    if absent := [recording for recording in corpus.recordings if recording.source is None]:
        warnings.append(f"Recordings left out for lack of signals: {_listed(absent)}.")

    if not unlabelled and (unknown := [r for r in recordings if not r.is_labelled]):
        if len(unknown) == len(recordings):
            remedy = unknown[0].label_problem or "Add labelled ones."
            raise UserError(
                f"None of the {len(unknown)} recordings of {corpus.name} with signals has labels. "
                f"{remedy} `bundl inspect` lists what was read."
            )
        warnings.append(f"Recordings left out for lack of labels: {_listed(unknown)}.")
        recordings = [recording for recording in recordings if recording.is_labelled]

    if not seizure_free:
        with_seizure = [r for r in recordings if r.events or not r.is_labelled]
        if not with_seizure:
            raise UserError(
                f"None of the {len(recordings)} recordings of {corpus.name} with signals has a "
                "seizure. Check the annotations with `bundl inspect`, or set seizure_free."
            )
        if quiet := [r for r in recordings if r.is_labelled and not r.events]:
            warnings.append(
                f"Recordings left out for lack of a seizure: {_listed(quiet)}. "
                "seizure_free keeps them."
            )
        recordings = with_seizure

    if crop_s > 0:
        recordings = [crop for whole in recordings for crop in _crops(whole, crop_s, seed)]
        if long := sum(bool(r.events) and r.duration_s > crop_s for r in recordings):
            warnings.append(f"Stretches longer than {crop_s:g} s, to keep a seizure whole: {long}.")
    return Corpus(corpus.name, recordings, warnings)


def _listed(recordings: Sequence[Recording]) -> str:
    """How many there are, the first names, and the seizures that go with them."""
    seizures = sum(len(join_events(recording.events)) for recording in recordings)
    lost = f"; seizures in them: {seizures}" if seizures else ""
    return f"{len(recordings)} ({name_a_few([r.name for r in recordings], 10)}{lost})"


def _crops(recording: Recording, crop_s: float, seed: int) -> list[Recording]:
    if not (recording.events and recording.duration_s > crop_s):
        return [recording]
    rng = np.random.default_rng(stable_seed(seed, "crop", recording.name))
    seizures = _seizure_spans(recording)
    return [
        replace(
            recording,
            name=f"{recording.name}@{start_s}",
            start_s=recording.start_s + start_s,
            duration_s=float(length_s),
            latency_s=None if start_s else recording.latency_s,
            events=_within(recording.events, start_s, length_s),
            clean_events=recording.clean_events
            and _within(recording.clean_events, start_s, length_s),
        )
        for start_s, length_s in _stretches(seizures, recording.duration_s, crop_s, rng)
    ]


def _seizure_spans(recording: Recording) -> list[tuple[int, float]]:
    """Everyone's marks, widened to whole seconds and joined where they overlap."""
    spans: list[tuple[int, float]] = []
    for event in sorted(recording.events, key=lambda event: event.onset_s):
        onset_s, offset_s = math.floor(event.onset_s), math.ceil(event.offset_s)
        if spans and onset_s < spans[-1][1]:
            spans[-1] = (spans[-1][0], max(spans[-1][1], offset_s))
        else:
            spans.append((onset_s, offset_s))
    return [(onset_s, min(offset_s, recording.duration_s)) for onset_s, offset_s in spans]


def _stretches(
    seizures: Sequence[tuple[int, float]],
    duration_s: float,
    crop_s: float,
    rng: np.random.Generator,
) -> Iterator[tuple[int, float]]:
    """Starts and lengths of disjoint stretches that hold every seizure whole."""
    onsets_s, offsets_s = np.array(seizures).T
    free_from_s = 0
    for onset_s, offset_s in seizures:
        if onset_s < free_from_s:
            continue
        length_s = crop_s if offset_s - onset_s <= crop_s else offset_s - onset_s + crop_s / 2
        earliest_s = max(free_from_s, math.ceil(offset_s - length_s))
        latest_s = max(earliest_s, min(onset_s, math.floor(duration_s - length_s)))
        starts_s = np.arange(earliest_s, latest_s + 1)
        # For each start, the last seizure that begins before the stretch ends.
        last = np.searchsorted(onsets_s, starts_s + length_s) - 1
        splits = offsets_s[last] > starts_s + length_s
        choice = rng.choice(len(starts_s) if splits.all() else np.flatnonzero(~splits))
        start_s = int(starts_s[choice])
        if splits[choice]:  # Stop halfway to that seizure; it gets a stretch of its own.
            length_s = (offsets_s[last[choice] - 1] + onsets_s[last[choice]]) // 2 - start_s
        yield start_s, min(length_s, duration_s - start_s)
        free_from_s = math.ceil(start_s + length_s)


def _within(events: Sequence[Event], start_s: int, length_s: float) -> tuple[Event, ...]:
    return tuple(
        replace(
            event,
            onset_s=max(event.onset_s - start_s, 0.0),
            offset_s=min(event.offset_s - start_s, float(length_s)),
        )
        for event in events
        if event.offset_s > start_s and event.onset_s < start_s + length_s
    )
