"""Onset-zone localization on simulated EEG, after detection training by `cel` and `bundl`.

python -m experiments.run --config=configs/localization.py
"""

from ml_collections import ConfigDict

from experiments.configs import simulated
from experiments.configs.base import add_localization


def get_config(variant: str = "") -> ConfigDict:
    config = simulated.get_config(variant)
    config.grid.noise = ("over_0.3",)
    add_localization(config)
    return config
