"""Calibration on the Helsinki corpus: unanimous windows, leaving one infant out.

    python -m experiments.run --config=configs/neonatal.py --config.data.root=DIR

The full protocol is for accelerators. `:quick` has three folds, and is for an excerpt.
"""

from ml_collections import ConfigDict

from experiments.configs._calibration import calibration_config
from experiments.configs.base import is_quick


def get_config(variant: str = "") -> ConfigDict:
    config = calibration_config("helsinki", variant, epochs=30)
    config.data.raters = "unanimous"
    config.data.undisputed_only = True
    if not is_quick(variant):
        config.cv.scheme = "leave_one_out"
    return config
