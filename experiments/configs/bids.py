"""A BIDS or SzCORE dataset, with all of its recordings.

    python -m experiments.run --config=configs/bids.py --config.data.root=DIR

For bipolar recordings, add --config.preprocessing.montage=double_banana.
"""

from ml_collections import ConfigDict

from experiments.configs.base import corpus_config


def get_config(variant: str = "") -> ConfigDict:
    config = corpus_config("bids", variant)
    config.data.seizure_free = True
    return config
