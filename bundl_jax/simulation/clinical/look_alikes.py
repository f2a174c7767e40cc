"""Brain activity that resembles a seizure and is none: too brief, or never evolving."""

from typing import NamedTuple

import numpy as np

from bundl_jax.simulation.clinical import scalp as places
from bundl_jax.simulation.clinical.person import Person
from bundl_jax.simulation.clinical.scalp import Place, Scalp, either_side, near
from bundl_jax.simulation.clinical.waves import (
    SFREQ,
    Rng,
    Wave,
    Waves,
    add,
    bump,
    cycles,
    discharges,
    log_uniform,
    occasions,
    wander,
)


class _Rhythm(NamedTuple):
    """Runs of one rate. Without a place, they come from the person's seizure focus."""

    share_of_recordings: float
    place: Place | None
    radius: float
    hz: tuple[float, float]
    length_s: tuple[float, float]
    height: tuple[float, float]
    spike_height: float = 0.0


_RHYTHMS = {
    "frontal rhythmic delta": _Rhythm(0.2, places.FRONTAL, 0.7, (1.3, 2.8), (1.5, 6), (1.5, 4)),
    "temporal rhythmic theta": _Rhythm(0.15, places.RIGHT_TEMPORAL, 0.3, (5, 7), (1, 6), (1, 2)),
    "wickets": _Rhythm(0.15, places.RIGHT_TEMPORAL, 0.3, (7, 11), (0.5, 2), (1.5, 3), 1.0),
    "drowsy hypersynchrony": _Rhythm(0.2, places.VERTEX, 0.8, (3, 5), (1.5, 5), (1.5, 4)),
    "spike-and-wave bursts": _Rhythm(0.15, places.FRONTAL, 0.8, (2.5, 4.5), (0.7, 3), (3, 7), 3.0),
    "brief focal discharges": _Rhythm(0.3, None, 0.3, (2, 14), (0.7, 4), (1.5, 4), 2.0),
}


def add_look_alikes(eeg: Waves, rng: Rng, scalp: Scalp, person: Person, depth: Wave) -> None:
    """Interictal spikes, more of them in sleep, and benign or brief rhythms."""
    field = scalp.patch(person.focus, rng.uniform(0.15, 0.5))
    height = rng.uniform(3, 9)
    readiness = (0.3 + depth) * np.exp(0.8 * wander(rng, len(depth), 20))
    for start, count in occasions(rng, len(depth), 2 * person.spikes_per_h, 0.3, 0.6):
        if rng.random() < readiness[max(start, 0)]:
            add(eeg, start, np.outer(field, height * rng.uniform(0.5, 1.3) * spike_and_wave(count)))

    for rhythm in _RHYTHMS.values():
        if rng.random() >= rhythm.share_of_recordings:
            continue
        place = person.focus if rhythm.place is None else either_side(rng, rhythm.place)
        field = scalp.patch(near(rng, place, 0.1), rhythm.radius)
        rate_hz, per_hour = log_uniform(rng, *rhythm.hz), log_uniform(rng, 10, 200)
        for start, count in occasions(rng, len(depth), per_hour, *rhythm.length_s):
            hz = np.full(count, rate_hz)
            wave = discharges(cycles(rng, hz, 0.08), hz, 0.015, rhythm.spike_height)
            envelope = bump(count) ** 0.5 * np.exp(0.2 * wander(rng, count, 0.5))
            add(eeg, start, np.outer(field, rng.uniform(*rhythm.height) * wave * envelope))


def spike_and_wave(count: int) -> Wave:
    time_s = np.arange(count) / SFREQ
    spike, dip = (np.exp(-0.5 * ((time_s - at_s) / 0.017) ** 2) for at_s in (0.05, 0.09))
    return -(spike - 0.5 * dip + 0.5 * bump(count))
