"""The paper's signal-to-noise study: symmetric label noise, at three levels of EEG noise.

python -m experiments.run --config=configs/snr.py
"""

from ml_collections import ConfigDict

from experiments.configs import simulated


def get_config(variant: str = "") -> ConfigDict:
    config = simulated.get_config(variant)
    config.grid.noise = ("rand",)
    config.grid.data.snr = ("high", "medium", "low")
    return config
