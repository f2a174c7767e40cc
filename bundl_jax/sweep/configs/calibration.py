"""The protocols of Borovac et al. (2022). See docs/calibration.md."""

from ml_collections import ConfigDict

from bundl_jax.sweep.configs.base import base_config, is_quick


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


def neonatal(variant: str = "") -> ConfigDict:
    config = calibration_config("helsinki", variant, epochs=30)
    config.data.raters = "unanimous"
    config.data.undisputed_only = True
    if not is_quick(variant):
        config.cv.scheme = "leave_one_out"
    return config


def adult(variant: str = "") -> ConfigDict:
    config = calibration_config("tusz", variant, epochs=50)
    config.data.undisputed_only = True
    config.preprocessing.update(montage="tcp", sfreq=50.0, high_hz=25.0)
    # The files under 03_tcp_ar_a have no A1 and A2. Each is named in a warning.
    config.preprocessing.interpolate = True
    config.train.overlap_on = "seizures"
    config.cv.scheme = "corpus"
    return config


def calibration_simulated(variant: str = "") -> ConfigDict:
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
