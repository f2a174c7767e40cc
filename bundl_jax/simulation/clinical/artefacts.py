"""What the electrodes pick up besides the brain, in microvolts."""

import numpy as np

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.simulation.clinical.person import Person
from bundl_jax.simulation.clinical.scalp import Field, at_electrodes
from bundl_jax.simulation.clinical.waves import (
    Rng,
    Wave,
    Waves,
    add,
    bump,
    cycles,
    discharges,
    falling,
    log_uniform,
    noise,
    occasions,
    taper,
    wander,
)

_BLINK = at_electrodes(Fp1=1, Fp2=1, F7=0.3, F8=0.3, F3=0.3, F4=0.3, Fz=0.3, C3=0.1, C4=0.1, Cz=0.1)
_GAZE = at_electrodes(F7=1, F8=-1, Fp1=0.4, Fp2=-0.4, T3=0.35, T4=-0.35, F3=0.2, F4=-0.2)
_HEART = at_electrodes(T3=0.6, T5=1, O1=0.7, P3=0.3, T4=-0.5, F8=-0.7, Fp2=-0.5, F4=-0.3)
_JAW = at_electrodes(T3=1, T4=1, F7=0.7, F8=0.7, T5=0.5, T6=0.5, C3=0.2, C4=0.2, F3=0.2, F4=0.2)
_FOREHEAD = at_electrodes(Fp1=1, Fp2=1, F7=0.5, F8=0.5, F3=0.5, F4=0.5, Fz=0.2)
_NECK = at_electrodes(O1=1, O2=1, T5=0.6, T6=0.6, P3=0.2, P4=0.2)


def muscle(rng: Rng, count: int, field: Field | None = None) -> Waves:
    """Fast noise with an RMS of about one, unrelated from one electrode to the next."""
    if field is None:
        field = rng.dirichlet([1.5, 1, 0.5]) @ np.array([_JAW, _FOREHEAD, _NECK])
    gains = (field / field.max() + 0.08) * rng.lognormal(0, 0.4, len(field))
    corner_hz, slope = rng.uniform(15, 35), rng.uniform(1.2, 2.5)
    fast = noise(rng, len(field), count, lambda hz: 1 / (1 + (corner_hz / (hz + 1e-3)) ** slope))
    return gains[:, None].astype(np.float32) * fast


def movement(rng: Rng, count: int) -> Waves:
    """Irregular slow swings with an RMS of about one, much larger at some electrodes."""
    gains = rng.lognormal(-0.9, 0.9, (len(ELECTRODES), 1))
    spectrum = falling(log_uniform(rng, 0.4, 2.5), rng.uniform(2.2, 4))
    own = noise(rng, len(ELECTRODES), count, spectrum)
    shared = rng.normal(0, 0.6, (len(ELECTRODES), 2)) @ noise(rng, 2, count, spectrum)
    return gains * (own + shared) * np.exp(0.6 * wander(rng, count, 1.0))


def add_artefacts(eeg: Waves, rng: Rng, person: Person, depth: Wave) -> None:
    count = len(depth)
    awake = (1 - 3 * depth).clip(0.08)
    contact_uv = rng.lognormal(0.3, 0.6, (len(ELECTRODES), 1)).astype(np.float32)
    eeg += contact_uv * noise(rng, len(ELECTRODES), count, falling(0.5, 1.2))
    tone_uv = log_uniform(rng, 0.7, 12) * np.exp(0.7 * wander(rng, count, 40))
    eeg += muscle(rng, count) * (tone_uv * awake)
    if rng.random() < 0.25:
        hz = np.full(count, rng.uniform(0.9, 2.0))
        beats = np.exp(-0.5 * ((cycles(rng, hz, 0.04) % 1 - 0.5) / hz / 0.012) ** 2)
        eeg += np.outer(_HEART, rng.uniform(8, 40) * beats)

    for make, per_hour, shortest_s, longest_s in (
        (_blink, log_uniform(rng, 100, 1200), 0.25, 0.6),
        (_gaze, 150, 0.5, 2),
        (_eyelid_flutter, 8, 1, 40),
        (_tension, 50, 0.3, 60),
        (_chewing, 2, 5, 50),
        (_restless, 40, 0.5, 40),
        (_electrode_pop, 15, 0.3, 2),
        (_loose_electrode, 2, 5, 90),
        (_patting, 0.7, 3, 25),
    ):
        rate = per_hour * person.restlessness
        for start, length in occasions(rng, count, rate, shortest_s, longest_s):
            if rng.random() < awake[max(start, 0)]:
                add(eeg, start, make(rng, length))
    # The amplifier blocks.
    for start, length in occasions(rng, count, 3 * person.restlessness, 0.5, 8):
        eeg[:, max(start, 0) : max(start + length, 0)] *= 1e-4


def _blink(rng: Rng, count: int) -> Waves:
    return np.outer(_BLINK, log_uniform(rng, 60, 300) * bump(count) ** 2)


def _gaze(rng: Rng, count: int) -> Waves:
    return np.outer(_GAZE, rng.normal(0, 50) * taper(count, 0.05, 0.4))


def _eyelid_flutter(rng: Rng, count: int) -> Waves:
    beats = _beats(rng, count, log_uniform(rng, 0.7, 5), 0.35) * np.exp(
        0.4 * wander(rng, count, 0.7)
    )
    return np.outer(_BLINK, log_uniform(rng, 30, 250) * beats * taper(count, 0.3, 0.3))


def _tension(rng: Rng, count: int) -> Waves:
    envelope = taper(count, 0.3, 0.5) * np.exp(0.5 * wander(rng, count, log_uniform(rng, 0.4, 5)))
    return log_uniform(rng, 8, 90) * envelope * muscle(rng, count)


def _chewing(rng: Rng, count: int) -> Waves:
    bites = _beats(rng, count, rng.uniform(1, 2), 0.12) * taper(count, 0.5, 0.5)
    tongue = np.outer(_JAW * rng.normal(0.5, 0.5, len(_JAW)), log_uniform(rng, 10, 80) * bites)
    return log_uniform(rng, 30, 150) * bites * muscle(rng, count, _JAW) + tongue


def _restless(rng: Rng, count: int) -> Waves:
    swings = log_uniform(rng, 20, 200) * movement(rng, count) * taper(count, 0.4, 0.8)
    return swings + _tension(rng, count) * (rng.random() < 0.7)


def _electrode_pop(rng: Rng, count: int) -> Waves:
    return np.outer(_one_electrode(rng), rng.normal(0, 200) * np.exp(-np.linspace(0, 6, count)))


def _loose_electrode(rng: Rng, count: int) -> Waves:
    wave = noise(rng, 1, count, falling(log_uniform(rng, 0.5, 5), 2.0))[0]
    envelope = taper(count, 0.2, 0.2) * np.exp(0.6 * wander(rng, count, 1.5))
    return np.outer(_one_electrode(rng), log_uniform(rng, 30, 300) * wave * envelope)


def _patting(rng: Rng, count: int) -> Waves:
    """Or tremor: rhythmic, but with no field that a brain could make."""
    hz = np.full(count, log_uniform(rng, 1.5, 6))
    wave = discharges(cycles(rng, hz, 0.05), hz, 0.03, rng.uniform(0, 2)) * taper(count, 0.3, 0.3)
    field = _one_electrode(rng) + rng.normal(0, 0.5) * _one_electrode(rng)
    return np.outer(field, log_uniform(rng, 15, 80) * wave)


def _beats(rng: Rng, count: int, hz: float, jitter: float) -> Wave:
    return np.sin(np.pi * cycles(rng, np.full(count, hz), jitter)) ** 4


def _one_electrode(rng: Rng) -> Field:
    return np.eye(len(ELECTRODES))[rng.integers(len(ELECTRODES))]
