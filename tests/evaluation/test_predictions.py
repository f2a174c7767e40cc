import json
from dataclasses import fields

import numpy as np
import pytest

from bundl_jax.errors import UserError
from bundl_jax.evaluation.predictions import load_predictions, save_predictions
from tests.support.predictions import make_prediction


def test_a_round_trip_keeps_every_field(tmp_path):
    rng = np.random.default_rng(0)
    saved = [
        make_prediction(rng.random(7, np.float32), [(np.float32(1), 3.5, 0.4, "Zoë")], name="a/é"),
        make_prediction(np.empty(0, np.float32), clean=[]),
        make_prediction(
            rng.random(3, np.float32),
            clean=[(0, 1)],
            scored=np.array([True, False, True]),
            channels=("C3", "C4"),
            onset_channels=("C4",),
            onset_map=np.array([0.2, 0.9]),
        ),
    ]
    save_predictions(tmp_path / "new" / "fold.npz", saved)
    loaded = load_predictions(tmp_path / "new" / "fold.npz")
    for before, after in zip(saved, loaded, strict=True):
        for field in fields(before):
            np.testing.assert_equal(getattr(after, field.name), getattr(before, field.name))
            assert type(getattr(after, field.name)) is type(getattr(before, field.name))


def test_no_recordings(tmp_path):
    save_predictions(tmp_path / "fold.npz", [])
    assert load_predictions(tmp_path / "fold.npz") == []


def test_arrays_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="uncertainty has shape"):
        make_prediction([0.1, 0.2], uncertainty=np.zeros(3))


@pytest.mark.parametrize("kept_bytes", [0, 3, 300])
def test_a_truncated_file_is_named(tmp_path, kept_bytes):
    path = tmp_path / "fold.npz"
    save_predictions(path, [make_prediction([0.5])])
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(UserError, match=r"fold\.npz is damaged"):
        load_predictions(path)


def test_missing_pickled_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "fold.npz"
    with pytest.raises(UserError, match="No predictions at"):
        load_predictions(path)
    np.savez(path, header=np.array([{"format_version": 1}], object))
    with pytest.raises(UserError, match="not a predictions file"):
        load_predictions(path)
    np.savez(path, header=np.frombuffer(json.dumps({"format_version": 2}).encode(), np.uint8))
    with pytest.raises(UserError, match="Upgrade"):
        load_predictions(path)
