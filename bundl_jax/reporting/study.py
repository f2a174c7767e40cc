"""A workdir's tables, read and arranged into what can be compared."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bundl_jax.errors import UserError
from bundl_jax.evaluation.metrics import METRIC_COLUMNS
from bundl_jax.methods.label_errors import ERROR_COLUMNS, describe_errors
from bundl_jax.reporting.result_tables import read_result_table
from bundl_jax.workdir import AnyPath, Workdir

BASELINE = "cel"
BAND_POWER = "band_power_auroc"
METHOD_ORDER = (BASELINE, "bundl", "self_adapt", "nal", "dul", "boundary", "oracle")

# The axes that are meant to change calibration, with their values for an untreated network.
CALIBRATION_AXES = {
    "network.dropout": "0.0",
    "evaluation.average_samples": "False",
    "evaluation.temperature_scaling": "False",
}

_AXIS_PHRASES = {
    ("network.dropout", "0.0"): "no dropout",
    ("network.dropout", "None"): "dropout",
    ("evaluation.average_samples", "False"): "",
    ("evaluation.average_samples", "True"): "Monte Carlo",
    ("evaluation.temperature_scaling", "False"): "",
    ("evaluation.temperature_scaling", "True"): "temperature",
}
# Axes in these config groups leave the test recordings alone, so their values can share a figure.
_VARIANT_GROUPS = ("method", "model", "network", "train", "evaluation", *METHOD_ORDER)
_CELL_COLUMNS = ("cell", "model", "method", "noise")
_RESULT_NUMBERS = ("learning_rate", "validation_loss", "threshold", "temperature", *METRIC_COLUMNS)
_HISTORY_TEXTS = ("cell", "stage", "diverged")
_HISTORY_NUMBERS = ("repeat", "fold", "learning_rate", "epoch", "train_loss", "validation_loss")
COST_COLUMNS = (
    "parameters",
    "inference_flops",
    "step_flops",
    "textbook_step_flops",
    "protocol_tflops",
    "textbook_protocol_tflops",
)


@dataclass(frozen=True)
class ReportedCell:
    """One point of the grid, as the rows of results.csv describe it.

    Attributes:
        fields: Its model, method, noise and further axes; an axis that does not apply is "".
        setting: Names the model and the data. Only cells of one setting are compared.
        variant: Names the method, with the axes that change how it trains or predicts.
    """

    id: str
    fields: Mapping[str, str]
    setting: str
    variant: str

    @property
    def method(self) -> str:
        return self.fields["method"]


@dataclass(frozen=True)
class Results:
    """A results table (a row per cell, repeat and fold), and its cells in reading order."""

    folds: pd.DataFrame
    cells: tuple[ReportedCell, ...]

    @property
    def n_folds(self) -> int:
        return self.folds["fold"].nunique()

    def folds_of(self, cell: ReportedCell) -> pd.DataFrame:
        return self.folds[self.folds["cell"] == cell.id]

    def band_power_auroc(self, cells: Iterable[ReportedCell]) -> float:
        """The untrained detector's mean over the folds of these cells; NaN where unknown."""
        return self.folds.loc[self.folds["cell"].isin([c.id for c in cells]), BAND_POWER].mean()

    def learned_errors(self) -> list[tuple[ReportedCell, str]]:
        """For each cell whose method learns how the labels err, its mean finding as a sentence."""
        means = self.folds.groupby("cell")[list(ERROR_COLUMNS)].mean().dropna(how="all")
        return [(c, describe_errors(means.loc[c.id])) for c in self.cells if c.id in means.index]

    def baseline_pairs(self) -> list[tuple[ReportedCell, ReportedCell]]:
        """Each other cell with the `cel` cell that differs from it in the method alone."""
        baselines = [cell for cell in self.cells if cell.method == BASELINE]
        pairs = []
        for cell in self.cells:
            matches = [
                baseline
                for baseline in baselines
                if all(
                    value in ("", cell.fields[name])
                    for name, value in baseline.fields.items()
                    if name != "method"
                )
            ]
            if matches and cell.method != BASELINE:
                closest = min(matches, key=lambda match: list(match.fields.values()).count(""))
                pairs.append((cell, closest))
        return pairs

    def calibration_pairs(self) -> list[tuple[ReportedCell, ReportedCell]]:
        """Each other cell with the least treated of those that differ only in calibration."""
        families: dict[tuple[str, ...], list[ReportedCell]] = {}
        for cell in self.cells:
            others = (value for name, value in cell.fields.items() if name not in CALIBRATION_AXES)
            families.setdefault(tuple(others), []).append(cell)
        pairs = []
        for family in families.values():
            plainest = min(family, key=_treatments)
            pairs += [(cell, plainest) for cell in family if cell is not plainest]
        return pairs


@dataclass(frozen=True)
class Study:
    """Everything in a workdir but the predictions. An absent table is empty."""

    workdir: Path
    config: Mapping[str, Any]
    packages: Mapping[str, str]
    results: Results
    external: Results
    history: pd.DataFrame
    costs: pd.DataFrame
    is_finished: bool = True

    def option(self, cell: ReportedCell, name: str, default: Any = None) -> Any:
        """A config field's value for one cell; as text, if the field is an axis of the grid."""
        return cell.fields.get(name) or self.config.get(name, default)


def by_setting(cells: Iterable[ReportedCell]) -> dict[str, list[ReportedCell]]:
    groups: dict[str, list[ReportedCell]] = {}
    for cell in cells:
        groups.setdefault(cell.setting, []).append(cell)
    return groups


def read_results(workdir: AnyPath, *, so_far: bool = False) -> Results:
    """Of the last finished run or, with `so_far`, of one that is running or was stopped."""
    workdir = Workdir(workdir)
    if workdir.holds_copilot():
        raise UserError(
            f"{workdir} holds the co-pilot experiment, which has no out-of-fold predictions. "
            "Give the workdir of a sweep."
        )
    path = workdir.table("results")
    parts = workdir.table_parts("results") if so_far else []
    results = _arrange(_read_parts(parts) if parts else _read_folds(path))
    if not results.cells:
        needed = "a sweep that has scored a fold" if so_far else "a finished run"
        raise UserError(f"There are no results in {path}. Give the workdir of {needed}.")
    return results


def read_study(workdir: AnyPath) -> Study:
    """`Study.config` is flat, with dotted keys such as `cv.folds`."""
    workdir = Workdir(workdir)
    results = read_results(workdir, so_far=True)
    is_finished = not workdir.table_parts("results")
    stored = workdir.read_config()
    external = _read_folds(workdir.table("external_results"), "dataset")
    # A model is scored on each dataset, so each is a setting of its own.
    external["cell"] = [f"{row.cell}@{row.dataset}" for row in external.itertuples()]
    paths = [workdir.table("history")] if is_finished else workdir.table_parts("history")
    history = pd.concat(map(_read_history, paths), ignore_index=not is_finished)
    return Study(
        workdir=workdir.root,
        config=stored["config"],
        packages=stored.get("packages", {}),
        results=results,
        external=_arrange(external, "dataset"),
        history=history.assign(diverged=_is_true(history["diverged"])),
        costs=read_result_table(workdir.table("costs"), required=["cell"], numbers=COST_COLUMNS),
        is_finished=is_finished,
    )


def _read_history(path: Path) -> pd.DataFrame:
    required = [*_HISTORY_TEXTS, *_HISTORY_NUMBERS]
    return read_result_table(path, required=required, numbers=_HISTORY_NUMBERS, is_long=True)


def _read_parts(paths: Sequence[Path]) -> pd.DataFrame:
    folds = pd.concat(map(_read_folds, paths), ignore_index=True)
    # Only some methods have some columns.
    texts = folds.select_dtypes(exclude=["number", "bool"]).columns
    return folds.fillna(dict.fromkeys(texts, "")).sort_values(["repeat", "fold"], kind="stable")


def _treatments(cell: ReportedCell) -> list[bool]:
    return [cell.fields.get(name, plain) != plain for name, plain in CALIBRATION_AXES.items()]


def _is_true(texts: pd.Series) -> pd.Series:
    return texts.str.lower().isin(["true", "1", "1.0"])


def _read_folds(path: Path, *further_keys: str) -> pd.DataFrame:
    split = ["repeat", "fold"]
    folds = read_result_table(
        path,
        keys=["cell", *split, *further_keys],
        required=[*_CELL_COLUMNS[1:], "status"],
        numbers=[*split, *_RESULT_NUMBERS, *ERROR_COLUMNS, BAND_POWER],
    )
    foreign = ~folds["status"].isin(["ok", "diverged"])
    if foreign.any():
        row = foreign.idxmax()
        raise UserError(
            f"{path}, row {row}: the status is {folds.at[row, 'status']!r}, not 'ok' or "
            "'diverged'. Remove rows that the run did not write."
        )
    texts = ("threshold_flagged", "test_subjects", "predictions_path")
    folds = folds.assign(**{name: "" for name in texts if name not in folds})
    folds["threshold_flagged"] = _is_true(folds["threshold_flagged"])
    return folds.astype(dict.fromkeys(split, int)).sort_values(split, kind="stable")


def _arrange(folds: pd.DataFrame, *further_keys: str) -> Results:
    axes = [name for name in folds if "." in name or name == "seed"]
    # Calibration's come last, in the order in which they are applied.
    axes.sort(key=lambda name: [*CALIBRATION_AXES].index(name) if name in CALIBRATION_AXES else -1)
    grid = folds.sort_index().drop_duplicates("cell").set_index("cell")
    grid = grid[[*_CELL_COLUMNS[1:], *axes, *further_keys]]
    varying = [name for name in axes if grid.groupby("method")[name].nunique().max() > 1]
    of_variant = [name for name in varying if name.partition(".")[0] in _VARIANT_GROUPS]
    of_setting = ["noise", *(name for name in varying if name not in of_variant), *further_keys]

    def describe(fields: Mapping[str, str], names: Sequence[str]) -> list[str]:
        phrases = (
            _AXIS_PHRASES.get((name, fields[name]), f"{name.rpartition('.')[2]} {fields[name]}")
            for name in names
            if fields[name]
        )
        return [phrase for phrase in phrases if phrase]

    cells = [
        ReportedCell(
            id=cell_id,
            fields=fields,
            setting=", ".join([fields["model"], *describe(fields, of_setting)]),
            variant=", ".join([fields["method"], *describe(fields, of_variant)]),
        )
        for cell_id, fields in grid.to_dict("index").items()
    ]
    models, settings = list(grid["model"]), [cell.setting for cell in cells]
    methods = [*METHOD_ORDER, *grid["method"]]
    cells.sort(
        key=lambda cell: (
            models.index(cell.fields["model"]),
            settings.index(cell.setting),
            methods.index(cell.method),
            _treatments(cell),
        )
    )
    return Results(folds, tuple(cells))
