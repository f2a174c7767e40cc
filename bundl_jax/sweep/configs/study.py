"""The parts of the study on the paper's simulator, sized for two CPU cores."""

from collections.abc import Callable

from ml_collections import ConfigDict

from bundl_jax.errors import look_up
from bundl_jax.methods.uncertainty import ESTIMATORS
from bundl_jax.sweep.configs.base import PAPER_METHODS, base_config, use_authors_weighting


def _main(config: ConfigDict) -> None:
    config.grid.method = (*PAPER_METHODS, "oracle")
    config.grid.noise = ("rand", "over_0.3", "under_0.3")
    # At 0.55, targets drift as far in these 6 epochs as they do at 0.9 in the paper's 30.
    config.grid.self_adapt.momentum = (0.9, 0.55)


def _weighted_cel(config: ConfigDict) -> None:
    """The authors' baseline, on the folds of `main`. Their BUNDL is unweighted, as it is there."""
    use_authors_weighting(config)
    config.grid.method = ("cel",)


def _short(config: ConfigDict) -> None:
    """Two-minute recordings: a fifth of the cost, with as many subjects and steps."""
    config.data.duration_s = 120.0
    config.train.margin_s = 6.0
    config.cv.folds = 3


def _cnn(config: ConfigDict) -> None:
    _short(config)
    config.grid.model = ("cnn",)
    config.grid.method = PAPER_METHODS
    config.train.pretrain_learning_rate = 5e-3
    config.grid.learning_rate = (5e-3,)


def _tgcn(config: ConfigDict) -> None:
    _short(config)
    config.grid.model = ("tgcn",)
    config.train.pretrain_epochs = 5
    config.train.epochs = 3


def _hvit(config: ConfigDict) -> None:
    _tgcn(config)
    config.data.subjects = 24
    config.grid.model = ("hvit",)
    config.grid.method = ("cel", "dul")


def _estimators(config: ConfigDict) -> None:
    _short(config)
    config.grid.bundl.uncertainty = tuple(ESTIMATORS)


def _snr(config: ConfigDict) -> None:
    # Fewer recordings and not shorter ones, since `rand` moves boundaries by seconds, not shares.
    config.data.subjects = 24
    config.data.recordings_per_subject = (1, 2)
    config.cv.folds = 3
    config.grid.noise = ("rand",)
    config.grid.data.snr = ("high", "medium", "low")


def _localization(config: ConfigDict) -> None:
    _short(config)
    # A subject has one onset zone, so more subjects teach more than more recordings do.
    config.data.subjects = 120
    config.data.recordings_per_subject = (1, 1)
    config.data.duration_s = 60.0
    config.train.margin_s = 3.0
    config.localization.epochs = 8
    config.localization.learning_rate = 1e-3


def _boundary(config: ConfigDict) -> None:
    # The method and the audit were developed on seed 100, and measured once on this one.
    config.seed = 2
    config.cv.folds = 3
    config.grid.method = ("cel", "bundl", "boundary", "oracle")
    config.grid.noise = ("none", "rand", "over_0.3", "under_0.3", "raters")


PARTS: dict[str, Callable[[ConfigDict], None]] = {
    "main": _main,
    "weighted_cel": _weighted_cel,
    "cnn": _cnn,
    "estimators": _estimators,
    "localization": _localization,
    "tgcn": _tgcn,
    "hvit": _hvit,
    "snr": _snr,
    "boundary": _boundary,
}


def get_config(variant: str = "main") -> ConfigDict:
    config = base_config("simulated")
    # Not the default seed, whose subjects the demo shows.
    config.seed = 1
    config.data.subjects = 48
    config.data.recordings_per_subject = (1, 3)
    config.cv.folds = 5
    config.cv.repeats = 1
    config.train.pretrain_epochs = 8
    config.train.epochs = 6
    config.train.decay = 0.8
    config.grid.model = ("deepsoz",)
    config.grid.method = ("cel", "bundl")
    config.grid.noise = ("over_0.3",)
    config.grid.learning_rate = (1e-3,)
    look_up("part of the study", variant, PARTS)(config)
    return config
