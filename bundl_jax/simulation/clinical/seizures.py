"""Seizures that evolve in rate, height and extent, and the state that they leave behind."""

from dataclasses import dataclass, replace

import numpy as np

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.recording import Event
from bundl_jax.simulation.clinical import scalp as places
from bundl_jax.simulation.clinical.artefacts import movement, muscle
from bundl_jax.simulation.clinical.background import diffuse, regional
from bundl_jax.simulation.clinical.look_alikes import spike_and_wave
from bundl_jax.simulation.clinical.person import Person
from bundl_jax.simulation.clinical.scalp import Place, Scalp, near
from bundl_jax.simulation.clinical.waves import (
    SFREQ,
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
    peak,
    samples,
    taper,
    wander,
)


@dataclass(frozen=True, eq=False)
class _Course:
    """A person's habitual seizure. Shares are of its length, and heights of the person's level.

    Attributes:
        hz: The rhythm's rate at the start, a third and two thirds of the way, and the end.
        growth_share: Until the rhythm has its full height.
        patches: Where it shows, in the order in which they join.
        join_share: Until the last has joined.
        disorder: Irregular activity, as a multiple of the rhythm.
        fast_onset_s: Of flattening and low-voltage fast activity, before the rhythm builds up.
        aftermath: From 0 for none to 1 for deep suppression and slowing.
    """

    hz: np.ndarray
    height: float
    growth_share: float
    patches: list[Place]
    radius: float
    join_share: float
    spike_height: float
    jitter: float
    disorder: float
    fast_onset_s: float
    muscle_uv: float
    is_clonic: bool
    aftermath: float


def _habitual_course(person: Person) -> _Course:
    rng = np.random.default_rng(person.seizure_seed)
    first_hz = log_uniform(rng, 2.5, 12)
    last_hz = min(first_hz, 7) * rng.uniform(0.35, 0.9)
    reach = rng.uniform(0.2, 0.9)
    focal = _Course(
        hz=np.geomspace(first_hz, last_hz, 4) * rng.lognormal(0, 0.2, 4),
        height=log_uniform(rng, 1.4, 8),
        growth_share=rng.uniform(0.05, 0.5),
        patches=[
            person.focus,
            *(near(rng, person.focus, reach) for _ in range(rng.integers(1, 8))),
        ],
        radius=rng.uniform(0.2, 0.5),
        join_share=rng.uniform(0.1, 0.6),
        spike_height=log_uniform(rng, 0.3, 4),
        jitter=log_uniform(rng, 0.04, 0.25),
        disorder=log_uniform(rng, 0.2, 1.3),
        fast_onset_s=rng.uniform(2, 9) * (rng.random() < 0.3),
        muscle_uv=log_uniform(rng, 8, 90) * (rng.random() < 0.5),
        is_clonic=rng.random() < 0.2,
        aftermath=rng.random(),
    )
    everywhere = [places.anywhere(rng) for _ in range(8)]
    frontal = [near(rng, places.FRONTAL, 0.4) for _ in range(4)]
    changes: dict[str, dict] = {
        "focal": {},
        "tonic_clonic": {
            "hz": np.array([first_hz, rng.uniform(5, 10), rng.uniform(2.5, 4), rng.uniform(1, 2)]),
            "height": log_uniform(rng, 3, 10),
            "patches": [*focal.patches[:3], *everywhere],
            "muscle_uv": log_uniform(rng, 60, 250),
            "is_clonic": True,
            "aftermath": rng.uniform(0.7, 1),
        },
        "spike_wave": {
            "hz": rng.uniform(2.2, 3.8) * np.array([1.2, 1, 0.95, 0.85]),
            "height": log_uniform(rng, 3, 9),
            "growth_share": 0.03,
            "patches": [*frontal, *everywhere[:2]],
            "radius": 0.6,
            "join_share": 0.02,
            "spike_height": rng.uniform(2, 4),
            "jitter": 0.05,
            "disorder": 0.15,
            "fast_onset_s": 0.0,
            "muscle_uv": 0.0,
            "aftermath": 0.0,
        },
        "tonic": {
            "hz": np.geomspace(rng.uniform(12, 24), rng.uniform(4, 12), 4),
            "height": log_uniform(rng, 0.4, 3),
            "growth_share": rng.uniform(0.3, 0.8),
            "patches": [*frontal, *everywhere[:3]],
            "join_share": 0.1,
            "fast_onset_s": rng.uniform(0.4, 1.0) * person.seizure_s,
            "muscle_uv": log_uniform(rng, 4, 100),
            "aftermath": rng.uniform(0, 0.5),
        },
        "periodic": {
            "hz": rng.uniform(1.2, 2.5) * np.array([1, 1.2, 0.95, 0.7]),
            "patches": focal.patches[:3],
            "spike_height": rng.uniform(2, 6),
            "muscle_uv": 0.0,
        },
    }
    return replace(focal, **changes[person.seizure_kind])


def add_seizure(eeg: Waves, rng: Rng, scalp: Scalp, person: Person, seizure: Event) -> None:
    """Changes the brain's activity, in microvolts, during and after the seizure."""
    course, level_uv = _habitual_course(person), person.level_uv
    start, count = round(seizure.onset_s * SFREQ), samples(seizure.duration_s)
    share = np.linspace(0, 1, count)
    hz = np.exp(np.interp(share, np.linspace(0, 1, 4), np.log(course.hz) + rng.normal(0, 0.08, 4)))
    hz *= np.exp(0.07 * wander(rng, count, 5))
    phase = cycles(rng, hz, course.jitter)
    growth = (0.45 + 0.55 * share / course.growth_share).clip(max=1)
    height = course.height * rng.lognormal(0, 0.2) * growth * taper(count, 0.4, rng.uniform(0.5, 5))

    if course.fast_onset_s:
        fast_count = min(samples(course.fast_onset_s * rng.uniform(0.7, 1.3)), count * 4 // 5)
        _scale(eeg, start, 1 - rng.uniform(0.4, 0.8) * taper(fast_count, 0.3, 1.5))
        add(eeg, start, level_uv * _fast_onset(rng, scalp, course, fast_count))
        height *= (np.arange(count) / fast_count).clip(max=1) ** 3
    add(eeg, start, level_uv * height * _spreading_rhythm(rng, scalp, course, phase, hz))
    if course.muscle_uv:
        add(eeg, start, _convulsion(rng, course, phase))
    if course.aftermath:
        _add_aftermath(eeg, start + count, rng, scalp, person, course.aftermath)


def _spreading_rhythm(rng: Rng, scalp: Scalp, course: _Course, phase: Wave, hz: Wave) -> Waves:
    count = len(phase)
    share, rhythm = np.linspace(0, 1, count), np.zeros((len(ELECTRODES), count))
    irregular = noise(rng, len(course.patches), count, falling(1.3 * float(np.median(hz)), 3.0))
    joins = np.linspace(0, course.join_share, len(course.patches))
    for order, (place, join) in enumerate(zip(course.patches, joins, strict=True)):
        # Each patch follows the pacemaker loosely, and with a shape of its own.
        lag = 2 * course.jitter * (rng.normal() + wander(rng, count, 2))
        spike_height = course.spike_height * rng.lognormal(0, 0.4) * (0.5 + share)
        wave = discharges(phase + lag, hz, rng.uniform(0.012, 0.035), spike_height)
        wave *= np.exp(0.25 * wander(rng, count, 0.4) + 0.3 * wander(rng, count, 5))
        joined = ((share - join) / max(join, 0.01) * 2 + 1).clip(0, 1)
        gain = joined * (rng.uniform(0.35, 1) if order else 1)
        field = scalp.patch(near(rng, place, 0.05), course.radius * rng.uniform(0.7, 1.3))
        rhythm += np.outer(field, gain * (wave + course.disorder * irregular[order]))
    return rhythm / np.hypot(1, course.disorder)


def _fast_onset(rng: Rng, scalp: Scalp, course: _Course, count: int) -> Waves:
    """Low-voltage fast activity, often heralded by one large slow wave."""
    spectrum = peak(rng.uniform(13, 27), rng.uniform(0.7, 3))
    fast = regional(rng, scalp, course.patches[:3], count, spectrum)
    fast *= rng.uniform(0.4, 1.3) * np.linspace(0.5, 1.2, count) * taper(count, 0.3, 1)
    if rng.random() < 0.6:
        length = samples(rng.uniform(0.5, 1.2))
        wave = rng.uniform(3, 8) * bump(length) * np.sin(np.linspace(0, 2 * np.pi, length))
        add(fast, 0, np.outer(scalp.patch(course.patches[0], 0.7), wave))
    return fast


def _convulsion(rng: Rng, course: _Course, phase: Wave) -> Waves:
    """Stiffening that may break up into jerks, one for each discharge."""
    count = len(phase)
    share = np.linspace(0, 1, count)
    envelope = ((share - rng.uniform(0, 0.35)) * 10).clip(0, 1) * taper(count, 0.3, 1.0)
    envelope *= np.exp(0.4 * wander(rng, count, 3))
    if course.is_clonic:
        jerking = ((share - 0.5) * 5).clip(0, 1)
        envelope *= 1 - jerking + 1.5 * jerking * np.sin(np.pi * phase) ** 6
    swings = rng.uniform(0, 0.7) * movement(rng, count)
    return course.muscle_uv * envelope * (muscle(rng, count) + swings)


def _add_aftermath(
    eeg: Waves, start: int, rng: Rng, scalp: Scalp, person: Person, depth: float
) -> None:
    count = samples(log_uniform(rng, 20, 240))
    fading = np.linspace(1, 0, count) ** 2 * taper(count, 1, 1)
    _scale(eeg, start, 1 - depth * rng.uniform(0.2, 0.9) * fading)
    spectrum = falling(rng.uniform(0.8, 4), rng.uniform(3, 5))
    if rng.random() < 0.4:
        spectrum = peak(rng.uniform(0.8, 2.8), rng.uniform(0.4, 1))
    slowing = diffuse(rng, scalp, count, spectrum) * rng.uniform(0, 1.5)
    slowing += regional(rng, scalp, [person.focus] * 2, count, spectrum)
    envelope = np.sqrt(fading) * taper(count, rng.uniform(1, 15), 1)
    add(eeg, start, person.level_uv * depth * rng.uniform(0.5, 2.5) * envelope * slowing)
    if rng.random() < 0.25:
        field = person.level_uv * rng.uniform(2, 8) * scalp.patch(person.focus, 0.4)
        for at, length in occasions(rng, count, rng.uniform(1000, 4000), 0.3, 0.7):
            add(eeg, start + max(at, 0), np.outer(field, envelope[at] * spike_and_wave(length)))
    if rng.random() < 0.7:
        # The patient stirs, and is attended to.
        stirring = (wander(rng, count, rng.uniform(2, 10)) + rng.uniform(-0.5, 0.7)).clip(0, 1)
        swings = log_uniform(rng, 10, 100) * movement(rng, count)
        add(
            eeg,
            start,
            envelope * stirring * (log_uniform(rng, 8, 70) * muscle(rng, count) + swings),
        )


def _scale(eeg: Waves, start: int, factor: Wave) -> None:
    part = eeg[:, start : start + len(factor)]
    part *= factor[: part.shape[1]]
