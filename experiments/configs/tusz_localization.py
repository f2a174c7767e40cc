"""Onset-zone localization on TUSZ with DeepSOZ, after detection training by `cel` and `bundl`.

    python -m experiments.run --config=configs/tusz_localization.py \\
        --config.data.root=DIR --config.data.onset_table=CSV
"""

from ml_collections import ConfigDict

from experiments.configs import tusz
from experiments.configs.base import add_localization


def get_config(variant: str = "") -> ConfigDict:
    config = tusz.get_config(variant)
    add_localization(config)
    return config
