"""Fields that a run does not read: they get a warning, and their values must still make sense."""

import dataclasses
import logging
import re
from collections.abc import Iterable

from bundl_jax.data.datasets import DATASETS, ReadOptions
from bundl_jax.errors import UserError, require, require_choice
from bundl_jax.methods import METHODS
from bundl_jax.simulation import SIMULATED
from bundl_jax.simulation.corpus import SNR_LEVELS, check_size
from bundl_jax.sweep.corpus import SIMULATOR_FIELDS, Data
from bundl_jax.sweep.fields import defaults_of
from bundl_jax.sweep.grid import Cell, method_stages
from bundl_jax.sweep.settings import DataSettings, Fields

logger = logging.getLogger(__name__)


def check_data_fields(fields: Fields, corpora: Iterable[Data]) -> frozenset[str]:
    """Returns the names of the `data.*` fields that no corpus reads."""
    corpora = list(corpora)
    for data in corpora:
        _check_values(data.settings.data)
    unread = frozenset.intersection(*(frozenset(_unread(data)) for data in corpora))
    defaults = defaults_of(fields)
    datasets = " or ".join(dict.fromkeys(data.settings.data.dataset for data in corpora))
    for name in sorted(unread):
        if any(data.settings.fields[name] != defaults[name] for data in corpora):
            reason = "has one rater" if name == "data.raters" else "does not read it"
            logger.warning("%s has no effect: the dataset %s %s.", name, datasets, reason)
    return unread


def check_method_fields(cells: Iterable[Cell]) -> None:
    """Also of methods that are not in the grid: it may gain them, but their fields must stay."""
    for cell in cells:
        settings = cell.settings
        for method in METHODS:
            method_stages(settings, method)
        for axis, values in settings.grid.further.items():
            method, _, name = axis.partition(".")
            for value in values if method in METHODS else ():
                arguments = {method: {**settings.methods[method], name: value}}
                method_stages(dataclasses.replace(settings, methods=arguments), method)


def _unread(data: Data) -> list[str]:
    dataset = data.settings.data.dataset
    of_simulators = {name for names in SIMULATOR_FIELDS.values() for name in names}
    unread = [*of_simulators - set(SIMULATOR_FIELDS.get(dataset, ()))]
    for option in dataclasses.fields(ReadOptions):
        # An option's help starts with the readers that take it.
        named = re.findall(r"\w+", option.metadata["help"].partition(":")[0])
        if dataset not in (set(named) & set(DATASETS) or DATASETS):
            unread.append(option.name)
    if dataset in SIMULATED or not any(recording.raters for recording in data.recordings):
        unread.append("raters")
    return [f"data.{name}" for name in unread]


def _check_values(data: DataSettings) -> None:
    require_choice("data.snr", data.snr, SNR_LEVELS)
    check_size(data.subjects, data.recordings_per_subject, data.duration_s, shortest_s=1)
    share, free_s = data.seizure_free_share, data.seizure_free_duration_s
    require(0 <= share <= 1, "data.seizure_free_share", share, "between 0 and 1")
    require(free_s >= 0, "data.seizure_free_duration_s", free_s, "at least 0")
    mark = data.decimal_mark
    require(mark in ("", ".", ","), "data.decimal_mark", mark, "'.' or ','")
    try:
        "".encode(data.encoding or "utf-8")
    except LookupError:
        raise UserError(f"data.encoding is {data.encoding!r}; give one such as cp1252.") from None
