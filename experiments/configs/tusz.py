"""TUSZ as in the paper: 19 average-referenced channels, ten minutes around each seizure.

    python -m experiments.run --config=configs/tusz.py --config.data.root=DIR

The paper uses the 120 subjects of the DeepSOZ onset table; this reads all that `DIR` holds.
Some files lack Fz and Pz: to estimate them, add --config.preprocessing.interpolate.
"""

from ml_collections import ConfigDict

from experiments.configs.base import corpus_config


def get_config(variant: str = "") -> ConfigDict:
    config = corpus_config("tusz", variant)
    config.data.crop_s = 600.0
    return config
