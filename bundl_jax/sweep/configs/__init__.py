"""The built-in configs, by name. `sweep/settings.py` has every field and its default.

Each has a file in `experiments/configs/` that says how to run it and what it costs.
"""

from collections.abc import Callable

from ml_collections import ConfigDict

from bundl_jax.errors import look_up
from bundl_jax.sweep.configs import (
    calibration,
    clinical,
    copilot,
    corpora,
    real_eeg,
    simulations,
    study,
)

CONFIGS: dict[str, Callable[..., ConfigDict]] = {
    "chbmit": corpora.chbmit,
    "tusz": corpora.tusz,
    "tusz_to_siena": corpora.tusz_to_siena,
    "tusz_localization": corpora.tusz_localization,
    "siena": corpora.siena,
    "helsinki": corpora.helsinki,
    "bids": corpora.bids,
    "folder": corpora.folder,
    "kaggle": corpora.kaggle,
    "clinical": clinical.get_config,
    "simulated": simulations.simulated,
    "authors_weighting": simulations.authors_weighting,
    "estimators": simulations.estimators,
    "snr": simulations.snr,
    "localization": simulations.localization,
    "neonatal": calibration.neonatal,
    "adult": calibration.adult,
    "calibration_simulated": calibration.calibration_simulated,
    "copilot": copilot.get_config,
    "real_eeg": real_eeg.get_config,
    "study": study.get_config,
}


def get_config(name: str, variant: str = "") -> ConfigDict:
    """Returns a new copy of a built-in config. Setting a field that it lacks is an error.

    Args:
        name: Such as `folder` or `chbmit`; docs/configuration.md lists them.
        variant: Such as `quick` or `recommended`. Without one, it is the paper's protocol.
    """
    make = look_up("config", name, CONFIGS)
    config = make(variant) if variant else make()
    # Types are checked when it is used, where a list passes for a tuple and a path for text.
    return ConfigDict(config.to_dict(), type_safe=False).lock()
