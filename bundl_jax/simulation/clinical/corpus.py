"""The clinical simulator's recordings, whose samples are made only when they are opened."""

import functools
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.recording import Corpus, Event, Recording, Signal
from bundl_jax.data.signals import open_array
from bundl_jax.errors import require
from bundl_jax.simulation.clinical.artefacts import add_artefacts
from bundl_jax.simulation.clinical.background import background, sleep_depth
from bundl_jax.simulation.clinical.look_alikes import add_look_alikes
from bundl_jax.simulation.clinical.person import Person, draw_person
from bundl_jax.simulation.clinical.scalp import Scalp
from bundl_jax.simulation.clinical.seizures import add_seizure
from bundl_jax.simulation.clinical.waves import SFREQ, Rng, samples
from bundl_jax.simulation.corpus import check_size
from bundl_jax.simulation.head_model import sphere_lead_field
from bundl_jax.storage import stable_seed

# Raise it with any change to the samples, so that caches of the old ones are not used.
SIMULATOR_VERSION = 1
_SHORTEST_DURATION_S = 30.0
_LONGEST_SEIZURE_SHARE = 0.6


@dataclass(frozen=True)
class _ClinicalSource:
    person_seed: int
    seed: int
    duration_s: float
    seizures: tuple[Event, ...]
    cache_dir: Path

    def identity(self) -> Mapping[str, Any]:
        draws = {name: value for name, value in asdict(self).items() if name != "cache_dir"}
        return {"clinical_simulator": SIMULATOR_VERSION, **draws}

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        person = draw_person(np.random.default_rng(self.person_seed))
        scalp = _scalp(self.cache_dir)
        # A stream for each part, so that a change to one leaves the others as they are.
        state, brain, transients, ictal, outside = np.random.default_rng(self.seed).spawn(5)
        depth = sleep_depth(state, samples(self.duration_s))
        eeg = background(brain, scalp, person, depth)
        add_look_alikes(eeg, transients, scalp, person, depth)
        eeg *= person.level_uv
        for seizure in self.seizures:
            add_seizure(eeg, ictal, scalp, person, seizure)
        add_artefacts(eeg, outside, person, depth)
        return open_array("The simulated EEG", ELECTRODES, eeg, SFREQ, montage, interpolate)


@functools.cache
def _scalp(cache_dir: Path) -> Scalp:
    return Scalp(sphere_lead_field(cache_dir))


def simulate_clinical(
    subjects: int,
    *,
    seed: int,
    recordings_per_subject: tuple[int, int] = (1, 10),
    duration_s: float = 600.0,
    seizure_free_share: float = 0.25,
    seizure_free_duration_s: float = 0.0,
    cache_dir: Path,
) -> Corpus:
    """Recordings of 19 electrodes at 128 Hz, with one seizure or none.

    Args:
        subjects: How many. Asking for more leaves the earlier ones as they are.
        seed: Root of every draw, and part of the subjects' names.
        recordings_per_subject: The fewest and the most.
        duration_s: From 30 up. A seizure is cut to 60% of it.
        seizure_free_share: The probability that a recording has no seizure.
        seizure_free_duration_s: The length of those; 0 for `duration_s`.
        cache_dir: Keeps the lead field.
    """
    check_size(subjects, recordings_per_subject, duration_s, _SHORTEST_DURATION_S)
    share, free_s = seizure_free_share, seizure_free_duration_s or duration_s
    require(0 <= share <= 1, "data.seizure_free_share", share, "between 0 and 1")
    expected = f"0, or at least {_SHORTEST_DURATION_S:g}"
    require(
        _SHORTEST_DURATION_S <= free_s < np.inf, "data.seizure_free_duration_s", free_s, expected
    )

    recordings = []
    for number in range(1, subjects + 1):
        subject = f"clinic{seed}-{number:03d}"
        person_seed = stable_seed("clinical subject", subject)
        rng = np.random.default_rng(person_seed)
        person = draw_person(rng)
        for index in range(1, rng.integers(*recordings_per_subject, endpoint=True) + 1):
            name = f"{subject}_{index:02d}"
            draws = np.random.default_rng(stable_seed("clinical recording", name))
            samples_seed, is_free = int(draws.integers(2**63)), draws.random() < share
            length_s = samples(free_s if is_free else duration_s) / SFREQ
            events = () if is_free else (_draw_seizure(draws, person, length_s),)
            source = _ClinicalSource(person_seed, samples_seed, length_s, events, Path(cache_dir))
            recordings.append(
                Recording(name, subject, length_s, events, source, clean_events=events)
            )
    return Corpus("simulated_clinical", recordings)


def _draw_seizure(rng: Rng, person: Person, duration_s: float) -> Event:
    length_s = min(person.seizure_s * rng.uniform(0.75, 1.3), _LONGEST_SEIZURE_SHARE * duration_s)
    onset_s = rng.uniform(0.1, 0.9) * (duration_s - length_s)
    # To the hundredth, so that machines that round differently share a cache.
    return Event(round(onset_s, 2), round(onset_s + length_s, 2))
