"""The brain's ongoing activity, awake and asleep. Heights are multiples of the person's level."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from bundl_jax.simulation.clinical import scalp as places
from bundl_jax.simulation.clinical.person import Person
from bundl_jax.simulation.clinical.scalp import Place, Scalp, bipolar, near
from bundl_jax.simulation.clinical.waves import (
    SFREQ,
    Rng,
    Spectrum,
    Wave,
    Waves,
    add,
    bump,
    falling,
    log_uniform,
    noise,
    occasions,
    peak,
    samples,
    states,
    swell,
    wander,
)

_ASLEEP_SHARE = 0.35


def sleep_depth(rng: Rng, count: int) -> Wave:
    """Zero awake, and up to one in slow-wave sleep. A state lasts ten minutes on average."""
    depth, start = np.zeros(count, np.float32), 0
    while start < count:
        stop = start + samples(rng.exponential(600))
        depth[start:stop] = rng.uniform(0.3, 1) * (rng.random() < _ASLEEP_SHARE)
        start = stop
    return uniform_filter1d(depth, samples(log_uniform(rng, 3, 40)), mode="nearest").clip(0, 1)


def diffuse(rng: Rng, scalp: Scalp, count: int, spectrum: Spectrum) -> Waves:
    """Unrelated activity all over the cortex, with an RMS of one in a typical bipolar channel."""
    fields = scalp.mosaic * rng.lognormal(0, 0.4, scalp.mosaic.shape[1])
    # One noise for each electrode, mixed to the patches' covariance, is the same and cheaper.
    mixing = np.linalg.cholesky(fields @ fields.T + 1e-3 * np.eye(len(fields)))
    mixing /= np.median(np.linalg.norm(bipolar(mixing), axis=1))
    return mixing.astype(np.float32) @ noise(rng, len(mixing), count, spectrum)


def regional(rng: Rng, scalp: Scalp, centres: list[Place], count: int, spectrum: Spectrum) -> Waves:
    """A patch near each centre, with an RMS of one in its largest bipolar channel."""
    patches = [scalp.patch(near(rng, c, 0.15), rng.uniform(0.25, 0.55)) for c in centres]
    return np.stack(patches, axis=1, dtype=np.float32) @ noise(rng, len(centres), count, spectrum)


def background(rng: Rng, scalp: Scalp, person: Person, depth: Wave) -> Waves:
    count = len(depth)
    state, lability = states(rng, count, log_uniform(rng, 20, 200)), rng.uniform(0.1, 0.55)
    eeg = diffuse(rng, scalp, count, falling(person.knee_hz, person.exponent))
    # Slow waves, theta, and the beta that sedatives bring, each coming and going on its own.
    for spectrum, height in (
        (falling(1.2, 4.0), log_uniform(rng, 0.1, 0.8) + rng.uniform(0.8, 2.5) * depth**2),
        (peak(rng.uniform(3.5, 7), log_uniform(rng, 0.5, 2)), log_uniform(rng, 0.1, 1.2)),
        (peak(rng.uniform(14, 26), rng.uniform(2, 5)), log_uniform(rng, 0.04, 0.5)),
    ):
        eeg += diffuse(rng, scalp, count, spectrum) * (height * swell(rng, state, lability))
    if rng.random() < 0.3:
        slowing = regional(rng, scalp, [person.focus] * 2, count, falling(rng.uniform(1.5, 4), 5.0))
        eeg += slowing * (rng.uniform(0.4, 1.6) * swell(rng, state, lability))
    eeg += _waking_rhythms(rng, scalp, person, count) * (1 - 3 * depth).clip(0)
    _add_sleep_transients(eeg, rng, scalp, depth)
    return eeg * (swell(rng, state, 0.6 * lability) * np.exp(0.15 * wander(rng, count, 1.5)))


def _waking_rhythms(rng: Rng, scalp: Scalp, person: Person, count: int) -> Waves:
    """The posterior rhythm, which opening the eyes blocks, and mu, which moving blocks."""

    def gate() -> Wave:
        drive = rng.normal(0.3, 1) + wander(rng, count, log_uniform(rng, 5, 90))
        return (0.6 + 4 * drive).clip(0.2, 1)

    def rhythm(hz: float, harmonic: float) -> Spectrum:
        width_hz = log_uniform(rng, 0.25, 1.2)
        return lambda f: peak(hz, width_hz)(f) + harmonic * peak(2 * hz, 1.5 * width_hz)(f)

    back = [places.OCCIPITAL + offset for offset in ([-0.5, 0, 0], [0.5, 0, 0], [0, 0, 0.6])]
    posterior = regional(rng, scalp, back, count, rhythm(person.posterior_hz, 0.1))
    sides = [places.RIGHT_CENTRAL, places.mirrored(places.RIGHT_CENTRAL)]
    mu = regional(rng, scalp, sides, count, rhythm(person.posterior_hz + rng.uniform(0, 1.5), 0.3))
    return posterior * (person.posterior_height * gate()) + mu * (
        log_uniform(rng, 0.1, 1.2) * gate()
    )


def _add_sleep_transients(eeg: Waves, rng: Rng, scalp: Scalp, depth: Wave) -> None:
    """Spindles, and vertex waves up to the length of a K-complex."""
    spindle_hz = rng.uniform(11.5, 14.5)
    for per_hour, shortest_s, longest_s, is_spindle in (
        (300, 0.7, 2.5, True),
        (150, 0.3, 1.3, False),
    ):
        fields = [scalp.patch(near(rng, places.VERTEX, 0.3), 0.5) for _ in range(3)]
        for start, count in occasions(rng, len(depth), per_hour, shortest_s, longest_s):
            if depth[max(start, 0)] > 0.25:
                turns = spindle_hz * count / SFREQ if is_spindle else 1
                wave = np.sin(2 * np.pi * np.linspace(0, turns, count)) * bump(count)
                height = rng.uniform(1, 3) if is_spindle else rng.uniform(4, 10)
                add(eeg, start, np.outer(fields[rng.integers(3)], -height * wave))
