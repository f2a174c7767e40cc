"""The engine as `experiments` had it: settings as a flat mapping, and the workdir as a path."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bundl_jax.data.splits import Split
from bundl_jax.evaluation.predictions import RecordingPrediction
from bundl_jax.methods.base import Stage
from bundl_jax.models import Architecture
from bundl_jax.sweep import (
    audit,
    corpus,
    cross_validation,
    curves,
    folds,
    grid,
    plan,
    provenance,
    tables,
)
from bundl_jax.sweep import claim as claims
from bundl_jax.sweep import settings as typed
from bundl_jax.sweep.copilot import experiment, protocol, trial
from bundl_jax.sweep.copilot import tables as copilot_tables
from bundl_jax.sweep.fields import complete, read_fields
from bundl_jax.sweep.results import read_result
from bundl_jax.sweep.settings import Fields
from bundl_jax.training.settings import TrainSettings
from bundl_jax.workdir import Workdir, is_copilot
from bundl_jax.workdir import nest as nest_fields


class _Indexable(Mapping[str, Any]):
    fields: Fields

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __len__(self) -> int:
        return len(self.fields)


class _Settings(typed.Settings, _Indexable):
    pass


class _CorpusSettings(typed.CorpusSettings, _Indexable):
    pass


class _PathLike(Workdir):
    """A `Workdir` that also does what its path does."""

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "root"), name)

    def __truediv__(self, name: str | Path) -> Path:
        return self.root / name

    def __eq__(self, other: object) -> bool:
        return self.root == (other.root if isinstance(other, Workdir) else other)

    def __hash__(self) -> int:
        return hash(self.root)


def _typed(settings: Fields) -> Any:
    fields = complete(settings)
    return (_CorpusSettings if is_copilot(fields) else _Settings).of(fields)


class Cell(grid.Cell):
    def __init__(
        self, model: str, method: str, noise: str, settings: Any, axes: Fields, changed: Fields
    ) -> None:
        super().__init__(model, method, noise, _typed(settings), axes, changed)


class Data(corpus.Data):
    def __init__(self, settings: Fields, part: str = "data") -> None:
        super().__init__(_typed(settings), part)

    def splits(self, settings: Any) -> list[Split]:
        return super().splits(_typed(getattr(settings, "fields", settings)))


class Fold(folds.Fold):
    def __init__(
        self, workdir: Path, cell: grid.Cell, split: Split, data: corpus.Data, start: Any = None
    ) -> None:
        super().__init__(_PathLike(workdir), cell, split, data, start)

    def output(self, kind: str, suffix: str = "") -> Path:
        cell, result = self.result()
        return Path(kind) / cell / f"{result}{suffix}"


class Sweep(cross_validation.Sweep):
    def __init__(self, settings: Fields, workdir: Path) -> None:
        super().__init__(complete(settings), _PathLike(workdir))
        self.settings, self.runtime = settings, self.cells[0].settings.runtime
        old = {cell: _old_cell(cell) for cell in self.cells}
        self.cells = list(old.values())
        self.folds = [Fold(workdir, old[f.cell], f.split, f.data, f.start) for f in self.folds]
        for data in (*self.corpora.values(), *self.external.values()):
            _make_old(data)


class Copilot(experiment.Copilot):
    def __init__(self, settings: Fields, workdir: Path) -> None:
        super().__init__(complete(settings), _PathLike(workdir))
        self.settings = settings
        _make_old(self.data)


class Trial(trial.Trial):
    def __init__(
        self, protocol: protocol.Protocol, data: corpus.Data, seed: int, workdir: Path
    ) -> None:
        super().__init__(protocol, data, seed, Workdir(workdir))


class Curves(curves.Curves):
    def __init__(self, workdir: Path) -> None:
        super().__init__(Workdir(workdir))


def _old_cell(cell: grid.Cell) -> Cell:
    return Cell(cell.model, cell.method, cell.noise, cell.settings.fields, cell.axes, cell.changed)


def _make_old(data: corpus.Data) -> None:
    data.__class__, data.settings = Data, _typed(data.settings.fields)


def expand(settings: Fields) -> list[Cell]:
    return [_old_cell(cell) for cell in grid.expand(complete(settings))]


def learning_rates(settings: Fields) -> tuple[float, ...]:
    return tuple(dict.fromkeys(settings["grid.learning_rate"]))


def further_axes(settings: Fields) -> dict[str, tuple[Any, ...]]:
    return dict(typed.Grid.of(settings).further)


def nest(settings: Fields) -> dict[str, Any]:
    return nest_fields(settings)


def section(settings: Fields, name: str) -> dict[str, Any]:
    return typed.section(settings, name)


def read_protocol(settings: Fields) -> protocol.Protocol:
    return protocol.read_protocol(settings)


def read_settings(workdir: Path) -> Fields:
    return read_fields(Workdir(workdir))


def read_run_config(workdir: Path) -> dict[str, Any]:
    return Workdir(workdir).read_config()


def holds_copilot(workdir: Path) -> bool:
    return Workdir(workdir).holds_copilot()


def check_compatible(workdir: Path, settings: Fields, corpora: Mapping[str, str]) -> None:
    provenance.check_compatible(Workdir(workdir), complete(settings), provenance.Inputs(corpora))


def claim(
    workdir: Path, settings: Fields, corpora: Mapping[str, str]
) -> AbstractContextManager[None]:
    def record() -> None:
        check_compatible(workdir, settings, corpora)
        provenance.record(Workdir(workdir), settings, provenance.Inputs(corpora))

    return claims.claim(Workdir(workdir), record)


def read_scores(path: Path) -> dict[str, Any]:
    return dict(read_result(path).scores)


def write_tables(workdir: Path, folds: Sequence[Fold]) -> pd.DataFrame:
    return tables.write_tables(Workdir(workdir), folds)


def write_copilot_tables(workdir: Path, trials: Sequence[trial.Trial]) -> None:
    copilot_tables.write_tables(Workdir(workdir), trials)


def epoch_flops(architecture: Architecture, stage: Stage, data: Data, split: Split) -> np.ndarray:
    return plan.epoch_flops(architecture, stage, data, split, TrainSettings())


def describe_plan(cells: Sequence[Cell], corpora: Mapping[str, Data]) -> str:
    return plan.describe_plan(
        [
            Fold(Path(), cell, split, corpora[cell.data_id])
            for cell in cells
            for split in corpora[cell.data_id].splits(cell.settings)
        ]
    )


def choose_cell(workdir: Path, name: str = "") -> Cell:
    return _old_cell(audit.choose_cell(Workdir(workdir), name))


def out_of_fold_predictions(workdir: Path, cell: Cell) -> list[RecordingPrediction]:
    return audit.out_of_fold_predictions(Workdir(workdir), cell)
