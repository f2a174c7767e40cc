"""Expanding the grid into cells, and saying which of them share work."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError, look_up, require, require_choice
from bundl_jax.methods import METHODS, can_train
from bundl_jax.methods.base import Stage
from bundl_jax.models import LOCALIZERS, MODELS, Architecture
from bundl_jax.simulation.label_noise import noise_direction
from bundl_jax.storage import fingerprint
from bundl_jax.sweep.configs.base import SIMULATED
from bundl_jax.sweep.settings import Settings, section
from bundl_jax.training.settings import TrainSettings

# These change no trained model, so they are no axes and may change in a used workdir.
FREE_FIELDS = ("runtime.", "external.", "data.cache_dir")

_MAIN_AXES = ("model", "method", "noise")
_DATA_FIELDS = ("seed", "data.", "preprocessing.")
_AFTER_TRAINING = ("evaluation.", "localization.")
_AFTER_PRETRAINING = ("train.epochs", "train.unweighted_methods")


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of the grid.

    Attributes:
        axes: Its value on each further axis that applies to it.
        changed: Those that differ from the config's own value. Only they enter its names, so a
            grid that gains an axis still finds the work it has done.
    """

    model: str
    method: str
    noise: str
    settings: Settings
    axes: Settings
    changed: Settings

    @property
    def id(self) -> str:
        return self._name([self.model, self.method, self.noise])

    @property
    def training_id(self) -> str:
        return self._name([self.model, self.method, self.noise], _AFTER_TRAINING)

    @property
    def pretraining_id(self) -> str:
        later = (*_AFTER_TRAINING, *_AFTER_PRETRAINING, f"{self.method}.")
        return self._name([self.model, "pretrain", self.noise], later)

    @property
    def data_id(self) -> str:
        return fingerprint({k: v for k, v in self.changed.items() if k.startswith(_DATA_FIELDS)})

    @property
    def preprocessing(self) -> Preprocessing:
        return Preprocessing(**section(self.settings, "preprocessing"))

    @property
    def train(self) -> TrainSettings:
        return TrainSettings(**section(self.settings, "train"))

    @property
    def architecture(self) -> Architecture:
        windows, dropout = self.preprocessing, self.settings["network.dropout"]
        return Architecture(self.model, windows.channels, windows.window_samples, dropout)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """Those after pretraining."""
        fields = section(self.settings, self.method)
        if fields.get("assume") == "auto":
            # Without injected noise, the labels are clinicians', who tend to mark too much.
            fields["assume"] = noise_direction(self.noise) or "over"
        return METHODS[self.method](**fields)

    @property
    def localizes(self) -> bool:
        return self.settings["localization.epochs"] > 0 and self.model in LOCALIZERS

    def _name(self, words: list[str], leaving_out: tuple[str, ...] = ()) -> str:
        for name, value in sorted(self.changed.items()):
            if not name.startswith(leaving_out):
                is_plain = re.fullmatch(r"[\w.+-]{1,24}", str(value), re.ASCII)
                words.append(f"{name}={value if is_plain else fingerprint(value)[:8]}")
        return "-".join(words)


def learning_rates(settings: Settings) -> tuple[float, ...]:
    return tuple(dict.fromkeys(settings["grid.learning_rate"]))


def further_axes(settings: Settings) -> dict[str, tuple[Any, ...]]:
    grid = section(settings, "grid")
    return {name: values for name, values in grid.items() if name in settings and values}


def expand(settings: Settings) -> list[Cell]:
    """Every cell, checked as far as is possible without the data."""
    _check_grid(settings)
    further = further_axes(settings)
    cells: dict[str, Cell] = {}
    for model, noise, *values, method in itertools.product(
        settings["grid.model"], settings["grid.noise"], *further.values(), settings["grid.method"]
    ):
        point = dict(zip(further, values, strict=True))
        axes = {name: value for name, value in point.items() if _applies(name, model, method)}
        changed = {name: value for name, value in axes.items() if value != settings[name]}
        cell = Cell(model, method, noise, {**settings, **axes}, axes, changed)
        if can_train(cell.stages, MODELS[model]) and not _is_skipped(cell, settings["grid.skip"]):
            _check_cell(cell)
            cells.setdefault(cell.id, cell)
    for method in settings["grid.method"]:
        able = [name for name, model in MODELS.items() if can_train(METHODS[method](), model)]
        if not set(able) & set(settings["grid.model"]):
            raise UserError(f"The method {method} needs {' or '.join(able)} in grid.model.")
    if not cells:
        raise UserError("grid.skip leaves no cell to train.")
    if settings["localization.epochs"] and not any(cell.localizes for cell in cells.values()):
        raise UserError(f"localization.epochs needs {' or '.join(LOCALIZERS)} in grid.model.")
    return list(cells.values())


def _applies(axis: str, model: str, method: str) -> bool:
    owner = axis.partition(".")[0]
    if owner == "localization":
        return model in LOCALIZERS
    return owner == method or owner not in METHODS


def _is_skipped(cell: Cell, patterns: Sequence[str]) -> bool:
    words = {cell.model, cell.method, cell.noise, *(f"{k}={v}" for k, v in cell.axes.items())}
    return any(set(pattern.split("/")) <= words for pattern in patterns)


def _check_grid(settings: Settings) -> None:
    for axis in (*_MAIN_AXES, "learning_rate"):
        require(bool(settings[f"grid.{axis}"]), f"grid.{axis}", (), "at least one value")
    for model in settings["grid.model"]:
        look_up("model", model, MODELS)
    for method in (*settings["grid.method"], *settings["train.unweighted_methods"]):
        look_up("method", method, METHODS)
    for noise in settings["grid.noise"]:
        noise_direction(noise)
    for rate in settings["grid.learning_rate"]:
        require(rate > 0, "grid.learning_rate", rate, "above 0")
    further = further_axes(settings)
    for axis in further:
        if axis.startswith(FREE_FIELDS):
            raise UserError(f"{axis} changes no trained model, so it cannot be an axis.")
    words = [*MODELS, *METHODS, *settings["grid.noise"]]
    words += [f"{axis}={value}" for axis, values in further.items() for value in values]
    for pattern in settings["grid.skip"]:
        for word in pattern.split("/"):
            require_choice("word in grid.skip", word, words)


def _check_cell(cell: Cell) -> None:
    settings, train = cell.settings, cell.train
    is_simulated = settings["data.dataset"] in SIMULATED
    if any(stage.clean_labels for stage in cell.stages) and not is_simulated:
        raise UserError(f"{cell.method} needs clean labels, which only simulated data has.")
    if any(stage.needs_sequences for stage in cell.stages) and train.sequence_windows == 1:
        raise UserError(f"{cell.method} judges whole events; set train.sequence_windows above 1.")
    if any(stage.peer_seeds for stage in cell.stages) and not train.pretrain_epochs:
        raise UserError("An ensemble's members are pretrained; set train.pretrain_epochs above 0.")
    for name in (
        "evaluation.samples",
        "evaluation.max_fpr_min_per_h",
        "localization.learning_rate",
    ):
        require(settings[name] > 0, name, settings[name], "above 0")
    for name in ("seed", "evaluation.smoothing_s", "localization.epochs"):
        require(settings[name] >= 0, name, settings[name], "at least 0")
    _ = cell.architecture
