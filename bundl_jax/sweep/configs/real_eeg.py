"""The parts of the study of real EEG in docs/results.md, sized for two CPU cores."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from ml_collections import ConfigDict

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import look_up
from bundl_jax.sweep.configs import clinical, corpora

NOISES = ("none", "over_0.3", "over_0.5", "under_0.3", "over_1.0", "rand", "raters")

# For each published network: its learning rate, sequences in a batch and windows in a sequence.
# The costlier a window, the smaller the batch; all take the same number of steps.
_NETWORKS = {
    "deepsoz": (1e-3, 6, 128),
    "cnn": (3e-3, 6, 128),
    "tgcn": (1e-3, 6, 32),
    "hvit": (1e-3, 128, 1),
    "attention_cnn": (3e-3, 32, 1),
}


def _labels(config: ConfigDict) -> None:
    config.grid.method = ("cel", "boundary")
    config.grid.noise = NOISES


def _after_pretraining(config: ConfigDict) -> None:
    """The papers' methods build on a network that was trained far from the annotated boundaries."""
    (rate,) = config.grid.learning_rate
    config.train.update(pretrain_epochs=2, epochs=2, pretrain_learning_rate=rate)
    config.grid.noise = ("over_0.3",)


def _papers(config: ConfigDict) -> None:
    _after_pretraining(config)
    config.grid.method = ("cel", "bundl", "self_adapt", "nal")
    config.grid.noise = ("over_0.3", "under_0.3")
    config.grid.bundl.uncertainty = ("dropout", "constant")
    # In two epochs, its targets then move about as far as they do in the paper's thirty.
    config.self_adapt.update(momentum=0.6, warmup_epochs=0)


def _from_scratch(config: ConfigDict) -> None:
    config.train.update(start_from="", min_epoch_steps=100)
    config.grid.learning_rate = (4e-3,)


def _scratch(config: ConfigDict) -> None:
    _from_scratch(config)
    config.grid.method = ("cel",)
    config.grid.train.augmentation = (1.0, 0.0)


def _network(name: str, config: ConfigDict) -> None:
    """With its paper's preprocessing, and the training aids that `spectral` gets."""
    _from_scratch(config)
    rate, config.train.batch_size, config.train.sequence_windows = _NETWORKS[name]
    config.preprocessing.update(asdict(Preprocessing(montage="double_banana")))
    if name == "attention_cnn":
        config.preprocessing.update(
            sfreq=32.0, low_hz=0.5, high_hz=16.0, window_s=8.0, overlap_s=4.0
        )
    config.grid.model, config.grid.learning_rate = (name,), (rate,)
    config.grid.method = ("dul" if name == "hvit" else "cel",)
    config.cv.repeats = 1
    if name == "hvit":
        config.evaluation.samples = 1


def _cnn_as_published(config: ConfigDict) -> None:
    """On whole recordings and without those aids, which may not suit it."""
    config.update(corpora.chbmit("quick"))
    config.cv.folds = 4
    config.train.update(pretrain_epochs=20, epochs=8)
    config.grid.model, config.grid.method = ("cnn",), ("cel",)


def _cnn_with_bundl(config: ConfigDict) -> None:
    _cnn_as_published(config)
    config.grid.method, config.grid.noise = ("cel", "bundl"), ("over_0.3",)


def _deepsoz_with_bundl(config: ConfigDict) -> None:
    _network("deepsoz", config)
    _after_pretraining(config)
    config.train.min_epoch_steps = 60
    config.grid.method = ("cel", "bundl")


def _clinical(config: ConfigDict) -> None:
    _papers(config)
    config.data.update(clinical.get_config("quick").data.to_dict())
    config.cv.repeats = 1
    config.grid.method = (*config.grid.method, "boundary", "oracle")
    config.grid.noise = ("over_0.3",)


PARTS: dict[str, Callable[[ConfigDict], None]] = {
    "labels": _labels,
    "papers": _papers,
    "scratch": _scratch,
    **{name: partial(_network, name) for name in _NETWORKS},
    "deepsoz_bundl": _deepsoz_with_bundl,
    "cnn_bundl": _cnn_with_bundl,
    "cnn_as_published": _cnn_as_published,
    "clinical": _clinical,
}


def get_config(variant: str = "labels") -> ConfigDict:
    config = corpora.chbmit("recommended")
    look_up("part of the study", variant, PARTS)(config)
    return config
