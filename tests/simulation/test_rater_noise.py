import numpy as np
import pytest

from bundl_jax.data.recording import Event, Recording
from bundl_jax.simulation.label_noise import add_label_noise
from bundl_jax.simulation.rater_noise import HELSINKI_EXPERT as EXPERT


def marks(length_s):
    rng = np.random.default_rng(0)
    return [EXPERT.mark(Event(500, 500 + length_s), 2000.0, rng) for _ in range(2000)]


@pytest.mark.parametrize("length_s", [10, 60, 300])
def test_short_seizures_are_missed_more_often(length_s):
    odds = EXPERT.miss_odds_at_minute * (length_s / 60) ** EXPERT.miss_odds_power
    missed = np.mean([mark is None for mark in marks(length_s)])
    assert missed == pytest.approx(odds / (1 + odds), abs=0.025)


@pytest.mark.parametrize(("length_s", "scale"), [(30, 0.5), (300, 1)])
def test_shifts_go_both_ways_and_never_lose_the_seizure(length_s, scale):
    found = [mark for mark in marks(length_s) if mark]
    shifts_s = np.array([mark.onset_s - 500 for mark in found])
    assert np.median(abs(shifts_s)) == pytest.approx(EXPERT.onset_shift.median_s * scale, rel=0.15)
    assert np.mean(shifts_s > 0) == pytest.approx(0.5, abs=0.05)
    assert all(mark.onset_s < 500 + length_s / 2 < mark.offset_s for mark in found)


def test_spurious_events_come_at_their_rate_outside_seizures():
    hour_s = 3600.0
    seizure = Event(300 * hour_s, 600 * hour_s)
    invented = EXPERT.invent([seizure], 1300 * hour_s, np.random.default_rng(0))
    assert len(invented) == pytest.approx(1000 * EXPERT.spurious_per_h, rel=0.1)
    assert all(e.offset_s <= seizure.onset_s or e.onset_s >= seizure.offset_s for e in invented)


def test_a_seizure_free_recording_gets_spurious_events_too():
    noisy = add_label_noise(Recording("r", "s", 1000 * 3600.0), "raters", 0)
    assert len(noisy.events) == pytest.approx(1000 * EXPERT.spurious_per_h_seizure_free, rel=0.15)
    assert noisy.clean_events == ()
