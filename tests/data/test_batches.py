from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.batches import WindowStore, balance, in_batches, label_windows
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Event, Recording
from tests.support.lanes import toy_problem


def store_of(lengths, **preprocessing):
    return WindowStore(
        [
            SimpleNamespace(
                recording=Recording(str(i), str(i % 2), n),
                n_windows=n,
                preprocessing=Preprocessing(**preprocessing),
            )
            for i, n in enumerate(lengths)
        ]
    )


@given(st.lists(st.integers(0, 50), min_size=1, max_size=6), st.integers(1, 20))
def test_sequences_hold_each_window_of_their_subjects_once(lengths, length):
    store = store_of(lengths)
    sequences = store.sequences({"0"}, length)
    found = [w for _, first, count in sequences for w in range(first, first + count)]
    spans = list(pairwise(store.offsets))
    assert found == [w for span in spans[::2] for w in range(*span)]
    for recording, first, count in sequences:
        assert 0 < count <= length
        assert spans[recording][0] <= first and first + count <= spans[recording][1]


def test_reading_pads_with_zeros():
    store, _ = toy_problem(lengths=(5, 3, 9))
    signals = store.read(in_batches(store.sequences({"1"}, 5), 2), 5)
    np.testing.assert_array_equal(signals[0, 0, :3], store.prepared[1].signals)
    assert not signals[0, 0, 3:].any() and not signals[0, 1].any()


def test_balancing_alternates_all_of_the_rare_class_with_the_other():
    sequences = np.arange(60).reshape(20, 3)
    is_seizure = np.arange(20) < 4
    drawn = balance(sequences, is_seizure, np.random.default_rng(0))[:, 0] // 3
    assert sorted(drawn[::2]) == [0, 1, 2, 3]
    assert len(set(drawn[1::2])) == 4 and drawn[1::2].min() >= 4


def test_labels_and_bipolar_onset_channels():
    store = store_of([6], montage="double_banana")
    recording = Recording(
        "a", "0", 6, (Event(1, 5),), clean_events=(Event(2, 4),), onset_channels=("T3",)
    )
    labelling = label_windows(store, [recording], 0.0, np.ones(6, bool))
    assert labelling.given.tolist() == [0, 1, 1, 1, 1, 0]
    assert labelling.clean.tolist() == [0, 0, 1, 1, 0, 0]
    channels = np.array(store.preprocessing.channels)[labelling.onset_channels[0] == 1]
    assert channels.tolist() == ["F7-T7", "T7-P7"]
