"""What the protocols of Borovac et al. (2022) have in common. See docs/calibration.md."""

from ml_collections import ConfigDict

from experiments.configs.base import base_config, is_quick


def calibration_config(dataset: str, variant: str, *, epochs: int) -> ConfigDict:
    """The attention CNN on the neonatal protocol's windows, with six ways of predicting."""
    config = base_config(dataset)
    config.data.seizure_free = True
    config.preprocessing.update(
        montage="double_banana",
        sfreq=32.0,
        filter="chebyshev2",
        filter_order=6,
        low_hz=0.5,
        high_hz=16.0,
        clip_sd=0.0,
        normalize="recording",
        window_s=16.0,
        overlap_s=12.0,
    )
    config.cv.repeats = 1
    config.train.update(
        pretrain_epochs=0,
        epochs=epochs,
        patience=0,
        keep="last",
        decay=0.5,
        decay_every=10,
        sampler="balanced",
        sequence_windows=1,
        batch_size=128,
    )
    # A window already averages over longer than the default.
    config.evaluation.smoothing_s = 0.0

    config.grid.model = ("attention_cnn",)
    config.grid.method = ("cel",)
    config.grid.learning_rate = (1e-3,)
    config.grid.network.dropout = (0.0, 0.1)
    config.grid.evaluation.average_samples = (False, True)
    config.grid.evaluation.temperature_scaling = (False, True)
    config.grid.skip = ("network.dropout=0.0/evaluation.average_samples=True",)

    if is_quick(variant):
        config.cv.folds = 3
        config.train.epochs = 5
        # Few windows would make too few steps of 128, and a step costs by the window.
        config.train.batch_size = 8
    return config
