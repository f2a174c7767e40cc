"""Kaggle's one-second clips of dogs, as seizure or not; each dog is left out in turn.

python -m experiments.run --config=configs/kaggle.py --config.data.root=DIR

DIR holds the Dog_* folders alone, since the human patients have other numbers of channels.
"""

from ml_collections import ConfigDict

from experiments.configs.base import corpus_config


def get_config(variant: str = "") -> ConfigDict:
    config = corpus_config("kaggle", variant)
    config.data.seizure_free = True
    config.cv.scheme = "leave_one_out"
    config.train.sequence_windows = 1
    config.train.batch_size = 128
    return config
