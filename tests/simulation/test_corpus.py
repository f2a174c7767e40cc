import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.errors import UserError
from bundl_jax.simulation.corpus import simulate_corpus
from bundl_jax.simulation.sources import SFREQ
from bundl_jax.storage import default_cache_dir


def simulate(subjects, **changes):
    settings = {"seed": 0, "duration_s": 30.0, "cache_dir": default_cache_dir()}
    return simulate_corpus(subjects, **settings | changes).recordings


def samples(source):
    signal = source.open("average")
    return signal.read(0, signal.n_samples)


def test_the_full_corpus_has_the_papers_figures():
    recordings = simulate(120, duration_s=600.0)
    _, counts = np.unique([recording.subject for recording in recordings], return_counts=True)
    assert (len(counts), counts.min(), counts.max()) == (120, 1, 10)
    seizures = [seizure for recording in recordings for seizure in recording.events]
    lengths_s = np.array([seizure.duration_s for seizure in seizures])
    assert len({recording.name for recording in recordings}) == len(seizures) == len(recordings)
    assert lengths_s.min() >= 28.999 and lengths_s.max() <= 491.001
    assert (lengths_s.mean(), lengths_s.std()) == pytest.approx((170, 120.4), abs=12)
    assert all(seizure.onset_s >= 0 and seizure.offset_s <= 600 for seizure in seizures)
    assert all(recording.events == recording.clean_events for recording in recordings)


def test_a_subject_is_the_same_in_a_larger_corpus():
    few = simulate(2)
    assert simulate(5)[: len(few)] == few


def test_seizures_shrink_with_the_recording():
    for short, full in zip(simulate(3), simulate(3, duration_s=600.0), strict=True):
        assert short.events[0].duration_s == pytest.approx(full.events[0].duration_s / 20, abs=0.01)


def test_samples_are_the_same_after_pickling_and_across_threads():
    source = simulate(1)[0].source
    expected = samples(source)
    assert expected.shape == (19, 6000)
    assert 20 < np.abs(expected).max() < 1000
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(samples, [source, source, pickle.loads(pickle.dumps(source))]):
            np.testing.assert_array_equal(found, expected)


def test_identity_follows_every_setting_that_changes_the_samples():
    changes = [{}, {"seed": 1}, {"snr": "high"}, {"duration_s": 31.0}]
    identities = {json.dumps(simulate(1, **change)[0].source.identity()) for change in changes}
    assert len(identities) == len(changes)


def test_the_seizure_shows_most_on_its_onset_channels():
    for recording in simulate(8, duration_s=120.0, recordings_per_subject=(1, 1), snr="high"):
        (seizure,) = recording.events
        microvolts = samples(recording.source)
        ictal = microvolts[:, round(seizure.onset_s * SFREQ) : round(seizure.offset_s * SFREQ)]
        # Discharges point one way, so they move the mean; rhythms do not.
        shift = np.abs(ictal.mean(axis=1))
        assert ELECTRODES[shift.argmax()] in recording.onset_channels


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subjects": 0}, "data.subjects is 0"),
        ({"snr": "lo"}, "Did you mean 'low'"),
        ({"recordings_per_subject": (3, 2)}, "recordings_per_subject"),
        ({"duration_s": 10}, "duration_s is 10"),
        ({"forward": "absent-fwd.fif"}, "absent-fwd.fif"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(UserError, match=message):
        simulate(**{"subjects": 1} | changes)
