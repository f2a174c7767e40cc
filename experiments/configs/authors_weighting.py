"""The simulated study with the authors' unequal class weights. It is not a fair comparison.

    python -m experiments.run --config=configs/authors_weighting.py

Set it beside `simulated.py` to see how much of BUNDL's gain the weights alone give.
"""

from ml_collections import ConfigDict

from experiments.configs import simulated
from experiments.configs.base import use_authors_weighting


def get_config(variant: str = "") -> ConfigDict:
    config = simulated.get_config(variant)
    use_authors_weighting(config)
    return config
