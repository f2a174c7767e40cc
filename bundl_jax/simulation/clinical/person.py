"""What stays the same in all of one simulated person's recordings."""

from dataclasses import dataclass

import numpy as np

from bundl_jax.simulation.clinical.scalp import RIGHT_TEMPORAL, Place, anywhere, either_side, near
from bundl_jax.simulation.clinical.waves import Rng, log_uniform

# For each kind of seizure: the share of people who have it, and its range of lengths in seconds.
SEIZURE_KINDS = {
    "focal": (0.56, (12.0, 160.0)),
    "tonic_clonic": (0.14, (50.0, 150.0)),
    "spike_wave": (0.08, (8.0, 30.0)),
    "tonic": (0.16, (8.0, 30.0)),
    "periodic": (0.06, (25.0, 160.0)),
}


@dataclass(frozen=True, eq=False)
class Person:
    """Heights without a unit are multiples of `level_uv`.

    Attributes:
        level_uv: The RMS of the waking background in a typical bipolar channel.
        restlessness: Multiplies the rate of artefacts.
        seizure_seed: Of the habitual seizure's course, which each seizure varies a little.
    """

    level_uv: float
    knee_hz: float
    exponent: float
    posterior_hz: float
    posterior_height: float
    spikes_per_h: float
    restlessness: float
    focus: Place
    seizure_kind: str
    seizure_s: float
    seizure_seed: int


def draw_person(rng: Rng) -> Person:
    # Children have the larger and slower background.
    youth = rng.random()
    shares = [share for share, _ in SEIZURE_KINDS.values()]
    kind = str(rng.choice(list(SEIZURE_KINDS), p=shares))
    is_temporal = rng.random() < 0.5
    return Person(
        level_uv=8 * 4**youth * log_uniform(rng, 0.6, 1.6),
        knee_hz=log_uniform(rng, 0.7, 3.5),
        exponent=1.4 + 0.9 * youth + rng.uniform(0, 0.7),
        posterior_hz=float(np.clip(rng.normal(10.8 - 3.5 * youth, 0.9), 4.5, 12.5)),
        posterior_height=log_uniform(rng, 0.3, 4.0) * (1 - 0.6 * youth),
        spikes_per_h=log_uniform(rng, 20, 3000) * (rng.random() < 0.7),
        restlessness=log_uniform(rng, 0.3, 3.0),
        focus=near(rng, either_side(rng, RIGHT_TEMPORAL), 0.3) if is_temporal else anywhere(rng),
        seizure_kind=kind,
        seizure_s=log_uniform(rng, *SEIZURE_KINDS[kind][1]),
        seizure_seed=int(rng.integers(2**63)),
    )
