"""Calibration on TUSZ: 22 TCP channels, labels of confidence 1, and the corpus's own split.

    python -m experiments.run --config=configs/adult.py --config.data.root=DIR

The full protocol is for accelerators. `:quick` is for an excerpt.
"""

from ml_collections import ConfigDict

from experiments.configs._calibration import calibration_config


def get_config(variant: str = "") -> ConfigDict:
    config = calibration_config("tusz", variant, epochs=50)
    config.data.undisputed_only = True
    config.preprocessing.update(montage="tcp", sfreq=50.0, high_hz=25.0)
    # The files under 03_tcp_ar_a have no A1 and A2. Each is named in a warning.
    config.preprocessing.interpolate = True
    config.train.overlap_on = "seizures"
    config.cv.scheme = "corpus"
    return config
