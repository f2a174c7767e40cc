import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError
from bundl_jax.sweep.copilot.scores import window_scores
from bundl_jax.sweep.copilot.split import split_recordings


def corpus(sizes):
    """Every fourth recording of a patient holds a seizure."""
    return [
        Recording(f"{patient}-{n}", str(patient), 90, (Event(5, 25),) * (n % 4 == 0))
        for patient, size in enumerate(sizes)
        for n in range(size)
    ]


@given(
    st.lists(st.integers(2, 9), min_size=2, max_size=8),
    st.sampled_from([0, 0.01, 0.25, 0.99]),
    st.floats(0.01, 0.99),
    st.integers(0, 99),
)
def test_every_recording_has_one_part_and_unseen_patients_no_other(sizes, unseen, test, seed):
    recordings = corpus(sizes)
    parts = split_recordings(recordings, unseen, test, seed)
    assert list(parts) == ["pool", "test", "unseen"][: 3 if unseen else 2]
    assert sorted(i for part in parts.values() for i in part) == list(range(len(recordings)))
    apart = {recordings[i].subject for i in parts.get("unseen", [])}
    assert not apart & {recordings[i].subject for i in parts["pool"] + parts["test"]}


def test_the_test_recordings_are_a_fifth_of_each_patient_and_of_the_seizures():
    recordings = corpus([20] * 16)
    splits = [split_recordings(recordings, 0.25, 0.2, seed) for seed in (0, 0, 1)]
    test = [recordings[i] for i in splits[0]["test"]]
    assert list(Counter(r.subject for r in test).values()) == [4] * 12
    assert sum(bool(r.events) for r in test) == 12
    assert splits[0] == splits[1] and splits[0]["unseen"] != splits[2]["unseen"]


@pytest.mark.parametrize(("sizes", "message"), [([5], "Set it to 0"), ([1, 1], "Only one")])
def test_too_small_a_corpus_is_refused(sizes, message):
    with pytest.raises(UserError, match=message):
        split_recordings(corpus(sizes), 0.25, 0.2, 0)


def scores(classes, seizure, offsets):
    seizure = np.array(seizure)
    return window_scores(np.array(classes), np.stack([1 - seizure, seizure], 1), np.array(offsets))


def test_scores_worked_by_hand():
    # Two hits, a miss, a false alarm and four quiet windows, in four recordings.
    found = scores(
        [1, 1, 1, 0, 0, 0, 0, 0], [0.9, 0.5, 0.3, 0, 0.6, 0.1, 0.2, 0.2], [0, 2, 4, 6, 8]
    )
    assert found == pytest.approx({"f1": 2 / 3, "auroc": 13 / 15, "kappa": 7 / 15, "clip_kappa": 0})


def test_without_a_seizure_nothing_is_defined():
    assert all(map(math.isnan, scores([0, 0], [0.1, 0.2], [0, 2]).values()))


def test_early_and_later_seizure_add_up():
    probabilities = np.array([[0.8, 0.1, 0.1], [0.4, 0.25, 0.35], [0.4, 0.3, 0.3]])
    found = window_scores(np.array([0, 1, 2]), probabilities, np.arange(4))
    assert (found["f1"], found["competition_score"]) == (1, 0.75)
