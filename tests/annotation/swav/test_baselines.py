from dataclasses import replace

import jax
import numpy as np
import pytest

from bundl_jax.annotation.swav import SMALL, linear_probe, train_supervised
from bundl_jax.errors import UserError

SETTINGS = replace(SMALL, batch_size=20)
WINDOWS = np.arange(150)


def test_supervised_training_learns_and_compiles_once(store, caplog):
    backbone, predict = train_supervised(
        store, WINDOWS[:100], WINDOWS[:100] % 2, 3, SETTINGS, 0, 60
    )
    found = predict(WINDOWS[100:])
    assert found.shape == (50, 3) and backbone.features == 256
    np.testing.assert_allclose(found.sum(1), 1, rtol=1e-5)
    assert np.mean(found.argmax(1) == WINDOWS[100:] % 2) > 0.9
    assert predict([]).shape == (0, 3)

    with jax.log_compiles():
        runs = [train_supervised(store, [4, 7], [0, 1], 3, SETTINGS, s, 3)[1] for s in (1, 1, 2)]
        first, again, other = (predict(WINDOWS[:7]) for predict in runs)
    assert "Compiling" not in caplog.text
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("windows", "labels", "message"),
    [
        ([], [], "labelled windows is 0"),
        ([0, 150], [0, 1], "windows is 150"),
        ([0, 1], [0, 2], "labels is 2"),
        ([0, 1], [0, 0.5], "whole numbers"),
        ([0, 1], [0], "number of labels is 1"),
        ([True, False], [0, 1], "type of windows"),
    ],
)
def test_bad_labelled_windows_are_refused(store, windows, labels, message):
    with pytest.raises(UserError, match=message):
        train_supervised(store, windows, labels, 2, SETTINGS, 0, 1)


def test_the_probe_finds_a_faint_feature_and_keeps_a_column_for_each_class():
    rng = np.random.default_rng(0)
    labels = 2 * (WINDOWS % 2)
    features = np.stack([1e-4 * labels, 100 * rng.standard_normal(150)], axis=1)
    found = linear_probe(features[:100], labels[:100], features[100:])
    assert found.argmax(1).tolist() == labels[100:].tolist()
    assert not found[:, 1].any()


def test_the_probe_takes_labels_of_one_class():
    assert linear_probe(np.eye(3), [False] * 3, np.eye(3)[:1]).tolist() == [[1, 0]]
    assert linear_probe(np.eye(3), [1] * 3, np.eye(3)[:1], classes=3).tolist() == [[0, 1, 0]]
