"""The paper's experiments on its own simulator."""

from ml_collections import ConfigDict

from bundl_jax.methods.uncertainty import ESTIMATORS
from bundl_jax.sweep.configs.base import (
    add_localization,
    base_config,
    is_quick,
    make_quick,
    use_authors_weighting,
)


def simulated(variant: str = "") -> ConfigDict:
    config = base_config("simulated")
    config.grid.method += ("oracle",)
    config.grid.noise = ("rand", "over_0.1", "over_0.3", "under_0.1", "under_0.3")
    if is_quick(variant):
        make_quick(config)
        config.grid.noise = ("over_0.3",)
        config.data.subjects = 36
        config.data.recordings_per_subject = (1, 3)
    return config


def authors_weighting(variant: str = "") -> ConfigDict:
    config = simulated(variant)
    use_authors_weighting(config)
    return config


def estimators(variant: str = "") -> ConfigDict:
    config = simulated(variant)
    config.grid.model = ("deepsoz",)
    config.grid.method = ("cel", "bundl")
    config.grid.bundl.uncertainty = tuple(ESTIMATORS)
    if not is_quick(variant):
        config.grid.noise = ("rand", "over_0.3", "under_0.3")
    return config


def snr(variant: str = "") -> ConfigDict:
    config = simulated(variant)
    config.grid.noise = ("rand",)
    config.grid.data.snr = ("high", "medium", "low")
    return config


def localization(variant: str = "") -> ConfigDict:
    config = simulated(variant)
    config.grid.noise = ("over_0.3",)
    add_localization(config)
    return config
