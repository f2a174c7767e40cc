"""The variant `recommended`: our best recipe for real scalp EEG. docs/results.md has its scores."""

from typing import Any

from ml_collections import ConfigDict

# Microvolts, with nothing that depends on the rest of the recording or on the subject's other
# files. Both referential and bipolar files give this montage.
PREPROCESSING: dict[str, Any] = {
    "montage": "double_banana",
    "sfreq": 64.0,
    "low_hz": 0.5,
    "high_hz": 32.0,
    "clip_sd": 0.0,
    "normalize": "none",
    "interpolate": True,
}

# A few validation subjects choose an epoch badly, so the schedule runs to its end.
TRAINING: dict[str, Any] = {
    "pretrain_epochs": 0,
    "patience": 0,
    "keep": "last",
    "batch_size": 6,
    "sequence_windows": 128,
    "weight_decay": 0.05,
    "clip_norm": 1.0,
    "schedule": "cosine",
    "warmup_share": 0.1,
    "random_crops": True,
    "short_crop_share": 0.2,
    "subject_balance": 0.5,
    "min_seizure_share": 0.2,
    "augmentation": 1.0,
}


def make_recommended(config: ConfigDict) -> None:
    """Changes a corpus's config, whose dataset is set."""
    config.data.seizure_free = True
    config.preprocessing.update(PREPROCESSING)
    config.train.update(TRAINING, start_from="simulator", epochs=4, min_epoch_steps=60)
    config.boundary.evidence = "spectra"
    config.evaluation.threshold_rule = "best_f1"
    config.cv.update(folds=4, repeats=3)
    config.grid.model = ("spectral",)
    # The first is the one that a final model and an audit use. `cel` shows what it gains.
    config.grid.method = ("boundary", "cel")
    config.grid.learning_rate = (2e-3,)
    config.grid.skip = ()
