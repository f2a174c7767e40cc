"""The neonatal calibration protocol on simulated subjects. It needs no corpus.

    python -m experiments.run --config=configs/calibration_simulated.py:quick

The full protocol is for accelerators. `:quick` shows the report; its networks are undertrained.
`:study` is the size behind docs/results.md, about half an hour of one core.
"""

from ml_collections import ConfigDict

from experiments.configs._calibration import calibration_config
from experiments.configs.base import is_quick


def get_config(variant: str = "") -> ConfigDict:
    # All windows count: choosing the undisputed ones would let clean labels guide noisy training.
    config = calibration_config("simulated", "" if variant == "study" else variant, epochs=30)
    if variant == "study":
        config.seed = 3
        config.data.update(subjects=60, recordings_per_subject=(1, 1), duration_s=480.0)
        config.preprocessing.overlap_s = 0.0
        config.cv.update(folds=3, validation_share=0.25)
        config.train.update(batch_size=16, epochs=22, decay_every=8)
    elif is_quick(variant):
        config.data.subjects = 18
        config.data.recordings_per_subject = (1, 1)
        config.data.duration_s = 320.0
        config.preprocessing.overlap_s = 0.0
    return config
