"""Expanding the grid into cells, and saying which of them share work."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError, look_up, require, require_choice
from bundl_jax.methods import METHODS, can_train
from bundl_jax.methods.base import Stage
from bundl_jax.models import LOCALIZERS, MODELS, Architecture, model_class
from bundl_jax.simulation import SIMULATED
from bundl_jax.simulation.label_noise import noise_direction
from bundl_jax.storage import fingerprint
from bundl_jax.sweep.settings import Fields, Grid, Settings
from bundl_jax.training.settings import TrainSettings

# These change no trained model, so they are no axes and may change in a used workdir.
FREE_FIELDS = ("runtime.", "external.", "data.cache_dir")

_DATA_FIELDS = ("seed", "data.", "preprocessing.")
_AFTER_TRAINING = ("evaluation.", "localization.")
_AFTER_PRETRAINING = ("train.epochs", "train.halving_epochs", "train.unweighted_methods")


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
    axes: Fields
    changed: Fields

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
        return self.settings.preprocessing

    @property
    def train(self) -> TrainSettings:
        return self.settings.train

    @property
    def architecture(self) -> Architecture:
        windows, dropout = self.preprocessing, self.settings.network.dropout
        return Architecture(self.model, windows.channels, windows.window_samples, dropout)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """Those after pretraining."""
        return method_stages(self.settings, self.method, self.noise)

    @property
    def uses_clean_labels(self) -> bool:
        return any(stage.clean_labels for stage in self.stages)

    @property
    def localizes(self) -> bool:
        return self.settings.localization.epochs > 0 and self.model in LOCALIZERS

    def _name(self, words: list[str], leaving_out: tuple[str, ...] = ()) -> str:
        for name, value in sorted(self.changed.items()):
            if not name.startswith(leaving_out):
                is_plain = re.fullmatch(r"[\w.+-]{1,24}", str(value), re.ASCII)
                words.append(f"{name}={value if is_plain else fingerprint(value)[:8]}")
        return "-".join(words)


def method_stages(settings: Settings, method: str, noise: str = "none") -> tuple[Stage, ...]:
    arguments = dict(settings.methods[method])
    if arguments.get("assume") == "auto":
        # Without injected noise, the labels are clinicians', who tend to mark too much.
        arguments["assume"] = noise_direction(noise) or "over"
    return METHODS[method](**arguments)


def expand(fields: Fields) -> list[Cell]:
    """Every cell with its typed settings, checked as far as is possible without the data."""
    grid = Grid.of(fields)
    _check_grid(grid)
    cells: dict[str, Cell] = {}
    for model, noise, *values, method in itertools.product(
        grid.model, grid.noise, *grid.further.values(), grid.method
    ):
        point = dict(zip(grid.further, values, strict=True))
        axes = {name: value for name, value in point.items() if _applies(name, model, method)}
        if _is_skipped(model, method, noise, axes, grid.skip):
            continue
        changed = {name: value for name, value in axes.items() if value != fields[name]}
        cell = Cell(model, method, noise, Settings.of({**fields, **axes}), axes, changed)
        if can_train(cell.stages, MODELS[model]) and _has_its_labels(cell):
            _check_cell(cell)
            cells.setdefault(cell.id, cell)
    for method in grid.method:
        able = [name for name, model in MODELS.items() if can_train(METHODS[method](), model)]
        if not set(able) & set(grid.model):
            raise UserError(f"The method {method} needs {' or '.join(able)} in grid.model.")
    if not cells:
        raise UserError("grid.skip leaves no cell to train.")
    if fields["localization.epochs"] and not any(cell.localizes for cell in cells.values()):
        raise UserError(f"localization.epochs needs {' or '.join(LOCALIZERS)} in grid.model.")
    return list(cells.values())


def _applies(axis: str, model: str, method: str) -> bool:
    owner = axis.partition(".")[0]
    if owner == "localization":
        return model in LOCALIZERS
    return owner == method or owner not in METHODS


def _is_skipped(model: str, method: str, noise: str, axes: Fields, patterns: Sequence[str]) -> bool:
    words = {model, method, noise, *(f"{k}={v}" for k, v in axes.items())}
    return any(set(pattern.split("/")) <= words for pattern in patterns)


def _has_its_labels(cell: Cell) -> bool:
    """A real corpus has clean labels only beside planted noise: its own."""
    if not cell.uses_clean_labels or cell.settings.data.dataset in SIMULATED:
        return True
    if set(cell.settings.grid.noise) == {"none"}:
        raise UserError(
            f"{cell.method} needs clean labels, which real EEG has only where noise is planted. "
            "Add a noise such as over_0.3 to grid.noise."
        )
    return cell.noise != "none"


def _check_grid(grid: Grid) -> None:
    for axis in ("model", "method", "noise", "learning_rate"):
        require(bool(getattr(grid, axis)), f"grid.{axis}", (), "at least one value")
    for model in grid.model:
        model_class(model)
    for method in grid.method:
        look_up("method", method, METHODS)
    for noise in grid.noise:
        noise_direction(noise)
    for rate in grid.learning_rate:
        require(rate > 0, "grid.learning_rate", rate, "above 0")
    for axis in grid.further:
        if axis.startswith(FREE_FIELDS):
            raise UserError(f"{axis} changes no trained model, so it cannot be an axis.")
    words = [*MODELS, *METHODS, *grid.noise]
    words += [f"{axis}={value}" for axis, values in grid.further.items() for value in values]
    for pattern in grid.skip:
        for word in pattern.split("/"):
            require_choice("word in grid.skip", word, words)


def _check_cell(cell: Cell) -> None:
    train = cell.train
    for method in train.unweighted_methods:
        look_up("method", method, METHODS)
    if any(stage.needs_sequences for stage in cell.stages) and train.sequence_windows == 1:
        raise UserError(f"{cell.method} judges whole events; set train.sequence_windows above 1.")
    if any(stage.peer_seeds for stage in cell.stages) and not train.pretrain_epochs:
        raise UserError("An ensemble's members are pretrained; set train.pretrain_epochs above 0.")
    window_s, windows = MODELS[cell.model].required_window_s, cell.preprocessing
    if window_s and (windows.window_s, windows.overlap_s) != (window_s, 0):
        raise UserError(
            f"{cell.model} joins consecutive windows; set preprocessing.window_s={window_s:g} and "
            "preprocessing.overlap_s=0."
        )
    _ = cell.architecture
