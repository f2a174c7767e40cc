"""How `train.start_from=simulator` pretrains. The network and preprocessing are the cell's."""

from typing import Any

from bundl_jax.sweep.configs.recommended import TRAINING

# A config's seed is at least 0, so no run can test on these subjects.
SUBJECT_SEED = -1

# Fields that are absent have their defaults.
RECIPE: dict[str, Any] = {
    # Many people teach more than long recordings do.
    "data.subjects": 400,
    "data.recordings_per_subject": (1, 1),
    "data.duration_s": 200.0,
    "data.seizure_free_share": 0.2,
    "cv.validation_share": 0.05,
    "grid.learning_rate": (4e-3,),
    **{f"train.{name}": value for name, value in TRAINING.items()},
    "train.epochs": 15,
    "train.min_epoch_steps": 100,
}
