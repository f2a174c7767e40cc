"""The paper's ablation: BUNDL on DeepSOZ with other sources of its uncertainty.

python -m experiments.run --config=configs/estimators.py
"""

from ml_collections import ConfigDict

from bundl_jax.methods.uncertainty import ESTIMATORS
from experiments.configs import simulated
from experiments.configs.base import is_quick


def get_config(variant: str = "") -> ConfigDict:
    config = simulated.get_config(variant)
    config.grid.model = ("deepsoz",)
    config.grid.method = ("cel", "bundl")
    config.grid.bundl.uncertainty = tuple(ESTIMATORS)
    if not is_quick(variant):
        config.grid.noise = ("rand", "over_0.3", "under_0.3")
    return config
