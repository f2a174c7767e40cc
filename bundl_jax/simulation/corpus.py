"""A corpus of simulated recordings, whose samples are made only when they are opened."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
from jaxtyping import Float

from bundl_jax.data.derivation import quiet_mne
from bundl_jax.data.edf import open_raw
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.recording import Corpus, Event, Recording, Signal
from bundl_jax.errors import UserError, look_up
from bundl_jax.simulation.head_model import LeadField, read_lead_field, sphere_lead_field
from bundl_jax.simulation.sources import SFREQ, SOURCES, draw_seizure, source_activity
from bundl_jax.storage import stable_seed

# Raise it with any change to the samples, so that caches of the old ones are not used.
_SIMULATOR_VERSION = 1
_SNR_RANGES_DB = {"high": (3.1, 6.0), "medium": (0.92, 3.1), "low": (-1.6, 0.92)}
SNR_LEVELS = tuple(_SNR_RANGES_DB)
_SHORTEST_DURATION_S = 30.0
_DISCHARGE_MOMENT_AM = 1e-6
_AMPLIFIER_NOISE_V = 1e-6
# An onset channel receives at least half the power of the strongest one.
_ONSET_GAIN_SHARE = 0.5**0.5
# Where the fixed sources lie, as shares of the brain's extent to the right, front and top.
_FIXED_PLACES = {
    "central_left": (-0.6, 0.0, 0.7),
    "central_right": (0.6, 0.0, 0.7),
    "anterior": (0.0, 0.85, 0.35),
    "posterior": (0.0, -0.85, 0.35),
}


@dataclass(frozen=True)
class _SimulatedSource:
    """All that fixes a recording's samples. `gain` is electrodes x sources, in volts."""

    seed: int
    duration_s: float
    seizure: Event
    snr_db: float
    gain: tuple[tuple[float, ...], ...]

    def identity(self) -> Mapping[str, Any]:
        return {"simulator": _SIMULATOR_VERSION, **asdict(self), "gain": [*map(list, self.gain)]}

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        rng = np.random.default_rng(self.seed)
        activity = source_activity(self.seizure, self.duration_s, self.snr_db, rng)
        volts = np.array(self.gain) @ activity
        volts += _AMPLIFIER_NOISE_V * rng.standard_normal(volts.shape, dtype=np.float32)
        info = mne.create_info(list(ELECTRODES), SFREQ, "eeg")
        with quiet_mne():
            raw = mne.io.RawArray(volts, info)
        return open_raw(raw, montage, interpolate)


def simulate_corpus(
    subjects: int,
    *,
    seed: int,
    snr: str = "low",
    recordings_per_subject: tuple[int, int] = (1, 10),
    duration_s: float = 600.0,
    forward: str = "",
    cache_dir: Path,
) -> Corpus:
    """Recordings of 19 electrodes at 200 Hz with one focal seizure each; see docs/simulator.md.

    Args:
        subjects: How many. Asking for more leaves the earlier ones as they are.
        seed: Root of every draw.
        snr: Of the Gaussian bursts, and of nothing else: `high`, `medium` or `low`.
        recordings_per_subject: The fewest and the most.
        duration_s: From 30 up. Below 600, seizures and other stretches shrink in proportion.
        forward: Path of an MNE forward solution to use in place of the layered sphere.
        cache_dir: Keeps the sphere's lead field.
    """
    snr_range_db = look_up("SNR level", snr, _SNR_RANGES_DB)
    check_size(subjects, recordings_per_subject, duration_s, _SHORTEST_DURATION_S)
    duration_s = round(duration_s * SFREQ) / SFREQ
    lead_field = read_lead_field(Path(forward)) if forward else sphere_lead_field(cache_dir)
    fixed = {source: _nearest_dipole(lead_field, place) for source, place in _FIXED_PLACES.items()}

    recordings = []
    for number in range(1, subjects + 1):
        subject = f"sim{number:03d}"
        rng = np.random.default_rng(stable_seed("simulated subject", seed, subject))
        focus, spikes = rng.choice(len(lead_field.positions), 2, replace=False)
        dipoles = {"seizure": focus, "spikes": spikes, **fixed}
        gain = _DISCHARGE_MOMENT_AM * lead_field.gain[:, [dipoles[source] for source in SOURCES]]
        # To the nanovolt, so that machines that round the lead field differently share a cache.
        rounded_gain = tuple(map(tuple, gain.round(9).tolist()))
        for index in range(1, rng.integers(*recordings_per_subject, endpoint=True) + 1):
            name = f"{subject}_{index:02d}"
            draws = np.random.default_rng(stable_seed("simulated recording", seed, name))
            seizure = draw_seizure(duration_s, draws)
            snr_db, samples_seed = draws.uniform(*snr_range_db), int(draws.integers(2**63))
            recordings.append(
                Recording(
                    name=name,
                    subject=subject,
                    duration_s=duration_s,
                    events=(seizure,),
                    source=_SimulatedSource(
                        samples_seed, duration_s, seizure, snr_db, rounded_gain
                    ),
                    clean_events=(seizure,),
                    onset_channels=_onset_channels(lead_field.gain[:, focus]),
                )
            )
    return Corpus("simulated", recordings)


def check_size(
    subjects: int, recordings_per_subject: tuple[int, int], duration_s: float, shortest_s: float
) -> None:
    if subjects < 1:
        raise UserError(f"data.subjects is {subjects}; simulate 1 or more.")
    counts = tuple(recordings_per_subject)
    if len(counts) != 2 or not 1 <= counts[0] <= counts[1]:
        raise UserError(
            f"recordings_per_subject is {counts}; give the fewest and the most, such as (1, 10)."
        )
    if not shortest_s <= duration_s < np.inf:
        raise UserError(f"duration_s is {duration_s}; simulate {shortest_s:g} s or more.")


def _nearest_dipole(lead_field: LeadField, place: tuple[float, float, float]) -> int:
    target = np.multiply(place, np.abs(lead_field.positions).max(axis=0))
    return int(np.linalg.norm(lead_field.positions - target, axis=1).argmin())


def _onset_channels(gain: Float[np.ndarray, "electrodes"]) -> tuple[str, ...]:
    """Strongest first."""
    strength = np.abs(gain) / np.abs(gain).max()
    return tuple(ELECTRODES[i] for i in np.argsort(-strength) if strength[i] >= _ONSET_GAIN_SHARE)
