"""Simulated clips of a responsive neurostimulator, whose samples are made when they are opened."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import edfio
import numpy as np
import pandas as pd

from bundl_jax.data.montages import AS_RECORDED
from bundl_jax.data.recording import Corpus, Event, Recording, Signal
from bundl_jax.data.signals import open_array
from bundl_jax.data.tables import write_table
from bundl_jax.errors import UserError, require
from bundl_jax.simulation.corpus import check_size
from bundl_jax.simulation.intracranial_signals import (
    CHANNELS,
    FULL_DURATION_S,
    ONSET_KINDS,
    SFREQ,
    Brain,
    Pattern,
    clip_microvolts,
)
from bundl_jax.storage import atomic_path, stable_seed

MONTAGE = f"{AS_RECORDED}_{CHANNELS}"

# Raise it with any change to the samples, so that caches of the old ones are not used.
_SIMULATOR_VERSION = 1
_SHORTEST_DURATION_S = 10.0
_SEIZURE_RANGE_S = (12.0, 150.0)
_LEAD_SITES = ("Hip", "Amy", "Tem", "Fro", "Par", "Ins")


@dataclass(frozen=True)
class _ClipSource:
    """All that fixes a clip's samples."""

    name: str
    labels: tuple[str, ...]
    brain: Brain
    duration_s: float
    seizure_s: tuple[float, float] | None
    seed: int

    def identity(self) -> Mapping[str, Any]:
        return {"intracranial_simulator": _SIMULATOR_VERSION, **asdict(self)}

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        rng = np.random.default_rng(self.seed)
        microvolts = clip_microvolts(self.brain, self.duration_s, self.seizure_s, rng)
        return open_array(self.name, self.labels, microvolts, SFREQ, montage, interpolate)


def simulate_intracranial(
    subjects: int = 16,
    *,
    seed: int = 0,
    recordings_per_subject: tuple[int, int] = (20, 30),
    duration_s: float = FULL_DURATION_S,
) -> Corpus:
    """Clips of 4 bipolar channels at 250 Hz, for the montage `as_recorded_4`.

    About a quarter hold a seizure, and at least one of each subject's. See docs/simulator.md.

    Args:
        subjects: How many. Asking for more leaves the earlier ones as they are.
        seed: Root of every draw.
        recordings_per_subject: The fewest and the most.
        duration_s: Whole seconds, from 10 up. Below 90, seizures shrink in proportion.
    """
    check_size(subjects, recordings_per_subject, duration_s, _SHORTEST_DURATION_S)
    require(duration_s % 1 == 0, "duration_s", duration_s, "a whole number of seconds")
    duration_s = float(duration_s)
    recordings = []
    for number in range(1, subjects + 1):
        subject = f"implant{number:03d}"
        rng = np.random.default_rng(stable_seed("simulated implant", seed, subject))
        labels, brain = _draw_labels(rng), _draw_brain(rng)
        typical_s, share = rng.lognormal(np.log(40), 0.3), rng.uniform(0.15, 0.35)
        count = int(rng.integers(*recordings_per_subject, endpoint=True))
        for index, rank in enumerate(rng.permutation(count), start=1):
            name = f"{subject}_{index:02d}"
            draws = np.random.default_rng(stable_seed("simulated clip", seed, name))
            is_ictal = rank < max(1, round(share * count))
            seizure_s = _draw_seizure(typical_s, duration_s, draws) if is_ictal else None
            samples_seed = int(draws.integers(2**63))
            source = _ClipSource(name, labels, brain, duration_s, seizure_s, samples_seed)
            recordings.append(_recording(subject, source))
    return Corpus("simulated_intracranial", recordings)


def write_edf_folder(corpus: Corpus, folder: Path, table: Path | None = None) -> list[Path]:
    """Writes each simulated recording as `folder/<name>.edf`, and returns the paths.

    The files hold no labels, and name their subject as the patient's code. Nothing is overwritten.

    Args:
        table: Where to write the true seizures and the subjects, as the folder reader takes them.
    """
    paths = [Path(folder) / f"{recording.name}.edf" for recording in corpus.recordings]
    for path in [*paths, *([Path(table)] if table else [])]:
        if path.exists():
            raise UserError(f"{path} already exists; write to a new folder.")
    rows: list[tuple[str, str, float | None, float | None]] = []
    for recording, path in zip(corpus.recordings, paths, strict=True):
        _write_edf(recording, path)
        truth = recording.events if recording.clean_events is None else recording.clean_events
        rows += [(path.name, recording.subject, e.onset_s, e.offset_s) for e in truth]
        if not truth:
            rows.append((path.name, recording.subject, None, None))
    if table:
        write_table(Path(table), pd.DataFrame(rows, columns=["file", "subject", "onset", "offset"]))
    return paths


def _write_edf(recording: Recording, path: Path) -> None:
    if recording.source is None or recording.duration_s % 1:
        raise UserError(f"{recording.name} needs signals of a whole number of seconds for EDF.")
    signal = recording.source.open(AS_RECORDED)
    start = round(recording.start_s * signal.sfreq)
    microvolts = signal.read(start, start + round(recording.duration_s * signal.sfreq))
    channels = [
        edfio.EdfSignal(row, signal.sfreq, label=label, physical_dimension="uV")
        for label, row in zip(signal.channels, microvolts, strict=True)
    ]
    with atomic_path(path) as partial:
        edfio.Edf(channels, patient=edfio.Patient(code=recording.subject)).write(partial)


def _recording(subject: str, source: _ClipSource) -> Recording:
    events: tuple[Event, ...] = ()
    latency_s = None
    if source.seizure_s:
        onset_s, offset_s = source.seizure_s
        events = (Event(max(onset_s, 0.0), min(offset_s, source.duration_s)),)
        latency_s = -onset_s if onset_s < 0 else None
    return Recording(
        source.name,
        subject,
        source.duration_s,
        events,
        source,
        clean_events=events,
        latency_s=latency_s,
    )


def _draw_seizure(
    typical_s: float, duration_s: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The onset and the offset. The middle is inside the clip, and the ends need not be."""
    length_s = np.clip(typical_s * rng.lognormal(0, 0.3), *_SEIZURE_RANGE_S)
    length_s *= min(1, duration_s / FULL_DURATION_S)
    middle_s = rng.uniform(0.15, 0.9) * duration_s
    return round(float(middle_s - length_s / 2), 1), round(float(middle_s + length_s / 2), 1)


def _draw_labels(rng: np.random.Generator) -> tuple[str, ...]:
    """Two leads of four contacts."""
    leads = rng.choice([side + site for side in "LR" for site in _LEAD_SITES], 2, replace=False)
    return tuple(f"{lead}{first}-{lead}{first + 1}" for lead in leads for first in (1, 3))


def _draw_brain(rng: np.random.Generator) -> Brain:
    return Brain(
        background_uv=_rounded(rng.lognormal(np.log(45), 0.35) * rng.lognormal(0, 0.3, CHANNELS)),
        exponent=rng.uniform(1.8, 2.8),
        knee_hz=rng.uniform(2, 7),
        rhythm_hz=rng.uniform(5, 11),
        rhythm_height=_rounded(rng.uniform(0.1, 1.1, CHANNELS)),
        spindle_hz=rng.uniform(11, 15),
        spikes_per_min=round(rng.lognormal(np.log(10), 0.8), 3),
        runs_per_min=rng.uniform(0.2, 1.5),
        is_stimulated=bool(rng.random() < 0.75),
        patterns=tuple(_draw_pattern(rng) for _ in range(rng.choice([1, 2], p=[0.6, 0.4]))),
    )


def _draw_pattern(rng: np.random.Generator) -> Pattern:
    kind = str(rng.choice(list(ONSET_KINDS), p=[0.4, 0.2, 0.25, 0.15]))
    focus = rng.integers(CHANNELS)
    on_same_lead = np.arange(CHANNELS) // 2 == focus // 2
    far = rng.uniform(0.3, 0.9) if rng.random() < 0.6 else 0.05
    reach = np.where(on_same_lead, 0.8, far) * rng.uniform(0.5, 1.1, CHANNELS)
    arrival = np.where(on_same_lead, rng.uniform(0.02, 0.2), rng.uniform(0.25, 0.55, CHANNELS))
    reach[focus], arrival[focus] = 1, 0
    return Pattern(
        kind,
        first_hz=rng.uniform(*ONSET_KINDS[kind].first_hz),
        later_hz=rng.uniform(*ONSET_KINDS[kind].later_hz),
        reach=_rounded(rng.uniform(3, 6) * reach),
        arrival=_rounded(arrival),
    )


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    """So that machines whose exponentials differ in the last bit share a cache."""
    return tuple(values.round(3).tolist())
