"""Cross-validation on Siena, ten minutes around each seizure. `tusz_to_siena.py` only tests on it.

python -m experiments.run --config=configs/siena.py --config.data.root=DIR
"""

from ml_collections import ConfigDict

from experiments.configs.base import corpus_config


def get_config(variant: str = "") -> ConfigDict:
    config = corpus_config("siena", variant)
    config.data.crop_s = 600.0
    return config
