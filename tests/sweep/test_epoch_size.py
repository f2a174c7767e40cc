import numpy as np
import pytest

from bundl_jax.data.recording import Corpus
from bundl_jax.sweep.cross_validation import Sweep
from bundl_jax.sweep.epoch_size import epoch_windows
from bundl_jax.sweep.fields import fields_of
from bundl_jax.training.lane import LaneData
from bundl_jax.workdir import Workdir
from tests.support.sweeps import lab, tiny_config


@pytest.mark.parametrize(
    ("noise", "train"),
    [
        ("none", {"sequence_windows": 15}),
        ("none", {"sequence_windows": 15, "random_crops": True}),
        ("none", {"sequence_windows": 10, "min_epoch_steps": 50}),
        ("none", {"sequence_windows": 1, "sampler": "balanced"}),
        ("under_0.5", {"sequence_windows": 1, "sampler": "balanced"}),
        ("none", {"sequence_windows": 1, "sampler": "balanced", "min_epoch_steps": 50}),
    ],
)
def test_the_plan_counts_the_windows_that_an_epoch_has(tiny_model, tmp_path, noise, train):
    config = tiny_config(grid__noise=noise, **{f"train__{k}": v for k, v in train.items()})
    fold = Sweep(fields_of(config), Workdir(tmp_path), Corpus("lab", lab(subjects=6))).folds[0]
    planned = epoch_windows(fold.data, fold.split, fold.cell.train, noise)
    assert np.isclose(planned, LaneData(fold.candidates[0]).train_batches(0)[..., 2].sum())
