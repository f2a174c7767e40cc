import pickle

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.labels import window_labels
from bundl_jax.data.montages import suggest_montage
from bundl_jax.errors import UserError
from bundl_jax.simulation.intracranial import simulate_intracranial, write_edf_folder
from bundl_jax.storage import fingerprint
from tests.support.corpora import seizures

SMALL = {"recordings_per_subject": (3, 4), "duration_s": 10}


def samples(recording):
    signal = recording.source.open("as_recorded_4")
    return signal.read(0, signal.n_samples)


def test_seizures_are_few_and_some_cross_an_edge():
    recordings = simulate_intracranial().recordings
    ictal = [r for r in recordings if r.events]
    assert all(r.events == r.clean_events for r in recordings)
    assert len({r.subject for r in ictal}) == 16
    assert 0.2 < len(ictal) / len(recordings) < 0.3
    assert 0.07 < sum(r.events[0].duration_s for r in ictal) / (90 * len(recordings)) < 0.13
    assert {r.events[0].onset_s for r in ictal if r.latency_s} == {0}
    assert max(r.events[0].offset_s for r in ictal) == 90


def test_clips_depend_on_the_seed_and_not_on_other_subjects():
    few, more = (simulate_intracranial(count, **SMALL).recordings for count in (1, 3))
    assert few == more[: len(few)]
    np.testing.assert_array_equal(samples(few[0]), samples(pickle.loads(pickle.dumps(more[0]))))
    other = simulate_intracranial(1, seed=1, **SMALL).recordings[0]
    assert not np.allclose(samples(few[0]), samples(other))
    assert len({fingerprint(r.source.identity()) for r in [*more, other]}) == len(more) + 1


def test_amplitude_shows_seizures_but_does_not_give_them_away():
    recordings = simulate_intracranial(12, recordings_per_subject=(4, 4)).recordings
    spread = np.concatenate([samples(r).reshape(4, 90, 250).std(2).mean(0) for r in recordings])
    labels = np.concatenate([window_labels(r.events, 90, 1, 1) for r in recordings])
    assert 0.6 < roc_auc_score(labels, spread) < 0.95
    assert 20 < np.median(spread) < 150


def test_the_edf_folder_reads_back(tmp_path):
    corpus = simulate_intracranial(2, **SMALL)
    write_edf_folder(corpus, tmp_path, table=tmp_path / "seizures.csv")
    found = read_corpus(tmp_path)
    assert seizures(found) == seizures(corpus) and not found.warnings
    assert [r.subject for r in found.recordings] == [r.subject for r in corpus.recordings]
    assert suggest_montage(found.recordings) == "as_recorded_4"
    np.testing.assert_allclose(
        samples(found.recordings[0]), samples(corpus.recordings[0]), atol=0.05
    )
    with pytest.raises(UserError, match="already exists"):
        write_edf_folder(corpus, tmp_path)


@pytest.mark.parametrize(
    "size",
    [{"subjects": 0}, {"duration_s": 5}, {"duration_s": 20.5}, {"recordings_per_subject": (3, 2)}],
)
def test_bad_sizes_are_named(size):
    with pytest.raises(UserError, match=next(iter(size))):
        simulate_intracranial(**size)
