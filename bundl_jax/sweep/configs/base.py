"""Every config field, with the paper's protocol as its default. See docs/configuration.md."""

from dataclasses import asdict
from typing import Any

from ml_collections import ConfigDict

from bundl_jax.data.datasets import DATASETS, ReadOptions
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import require_choice
from bundl_jax.methods.boundary import Boundary
from bundl_jax.methods.bundl import Bundl
from bundl_jax.methods.self_adapt import SelfAdapt
from bundl_jax.training.settings import Runtime, TrainSettings

SIMULATED = ("simulated", "simulated_intracranial")
PAPER_MODELS = ("deepsoz", "cnn", "tgcn")
PAPER_METHODS = ("cel", "bundl", "self_adapt", "nal")
PAPER_LEARNING_RATES = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2)


def default_fields() -> dict[str, Any]:
    return {
        "seed": 0,
        "data": {
            "dataset": "simulated",
            "root": "",
            "cache_dir": "",
            "seizure_free": False,
            "crop_s": 0.0,
            "raters": "majority",
            "undisputed_only": False,
            **asdict(ReadOptions()),
            "subjects": 120,
            "recordings_per_subject": (1, 10),
            "duration_s": 600.0,
            "snr": "low",
            "forward": "",
        },
        "preprocessing": asdict(Preprocessing()),
        "cv": {"scheme": "nested", "folds": 10, "repeats": 5, "validation_share": 0.2},
        "network": {"dropout": None},
        "train": asdict(TrainSettings()),
        "bundl": {**_stage_fields(Bundl()), "assume": "auto"},
        "self_adapt": _stage_fields(SelfAdapt()),
        "boundary": _stage_fields(Boundary()),
        "localization": {"epochs": 0, "learning_rate": 1e-4},
        "evaluation": {
            "smoothing_s": 5.0,
            "max_fpr_min_per_h": 3.0,
            "samples": 10,
            "average_samples": False,
            "temperature_scaling": False,
        },
        "external": {"dataset": "", "root": "", "seizure_free": False, "crop_s": 600.0},
        "runtime": asdict(Runtime()),
    }


def base_config(dataset: str = "simulated") -> ConfigDict:
    config = ConfigDict(default_fields())
    config.data.dataset = dataset
    # `grid` mirrors the config, so that any field can be made an axis; an empty tuple is none.
    config.grid = ConfigDict(
        {
            name: dict.fromkeys(value, ()) if isinstance(value, dict) else ()
            for name, value in default_fields().items()
        }
    )
    config.grid.model = PAPER_MODELS
    config.grid.method = PAPER_METHODS
    config.grid.noise = ("none",)
    config.grid.learning_rate = PAPER_LEARNING_RATES
    config.grid.skip = ()
    return config


def is_quick(variant: str) -> bool:
    """Whether the config was asked for as `NAME.py:quick`."""
    if variant:
        require_choice("config variant", variant, ("quick",))
    return bool(variant)


def make_quick(config: ConfigDict) -> None:
    """The same code at a size for two CPU cores."""
    config.grid.model = ("deepsoz",)
    config.grid.method = ("cel", "bundl")
    config.grid.learning_rate = (3e-4,)
    config.grid.skip = ()
    config.cv.folds = 3
    config.cv.repeats = 1
    config.train.pretrain_epochs = 5
    config.train.epochs = 3


def corpus_config(dataset: str, variant: str) -> ConfigDict:
    """The paper's protocol for real EEG, which adds HViT with its own method and no other."""
    config = base_config(dataset)
    config.preprocessing.montage = DATASETS[dataset].montage
    config.grid.model += ("hvit",)
    config.grid.method += ("dul",)
    config.grid.skip = tuple(f"hvit/{method}" for method in PAPER_METHODS)
    if is_quick(variant):
        make_quick(config)
    return config


def add_localization(config: ConfigDict) -> None:
    config.grid.model = ("deepsoz",)
    config.grid.method = ("cel", "bundl")
    config.localization.epochs = config.train.epochs


def use_authors_weighting(config: ConfigDict) -> None:
    """Weights the classes 0.2 to 0.8 for all but BUNDL, as the authors' code does. Not fair."""
    config.train.seizure_weight = 0.8
    config.train.unweighted_methods = ("bundl",)


def _stage_fields(stage: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(stage).items() if name != "name"}
