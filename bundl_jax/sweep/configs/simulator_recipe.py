"""How `train.start_from=simulator` pretrains. The network and preprocessing are the cell's."""

from typing import Any

# A config's seed is at least 0, so no run can test on these subjects.
SUBJECT_SEED = -1

# Fields that are absent have their defaults.
RECIPE: dict[str, Any] = {
    "data.subjects": 120,
    "data.recordings_per_subject": (1, 1),
    "data.duration_s": 240.0,
    "data.seizure_free_share": 0.25,
    "cv.validation_share": 0.1,
    "grid.learning_rate": (3e-3,),
    "train.epochs": 8,
    "train.min_epoch_steps": 75,
    "train.batch_size": 8,
    "train.sequence_windows": 96,
    "train.random_crops": True,
    "train.augmentation": 1.0,
    "train.weight_decay": 0.01,
    "train.clip_norm": 1.0,
    "train.schedule": "cosine",
    "train.warmup_share": 0.1,
    "train.patience": 0,
    "train.keep": "last",
}
