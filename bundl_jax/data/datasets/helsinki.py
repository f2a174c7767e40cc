"""The Helsinki neonatal corpus: a recording per infant, each second labelled by three experts."""

import io
import re
import statistics
import string
from collections import defaultdict
from pathlib import Path

import numpy as np
import scipy.io
from jaxtyping import Bool

from bundl_jax.data.cells import is_missing
from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.files import SIGNAL_PATTERN, Files, by_stem
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.recording import Event, Recording
from bundl_jax.data.tables import read_table
from bundl_jax.data.text import read_bytes
from bundl_jax.errors import UserError

_MAT = r"annotations_2017\.mat"
_CSV = r"annotations_2017_[a-z](_\w+)?\.csv"

_Labels = dict[str, Bool[np.ndarray, "seconds"]]  # By rater.


def recognises(files: Files) -> bool:
    return bool(files.named(f"{_MAT}|{_CSV}"))


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    mats, tables = by_stem(files.named(_MAT)).values(), files.named(_CSV)
    if mats and tables:
        corpus.warn("Labels come from annotations_2017.mat; the CSV copies were not read.")
    infants = _read_mat(*mats) if mats else _read_tables(tables, corpus)
    signals = by_stem(files.named(SIGNAL_PATTERN))
    for infant, labels in infants.items():
        name = f"eeg{infant}"
        signal = signals.pop(name, None)
        duration_s = _duration_s(name, labels, signal, corpus)
        events = tuple(
            Event(float(onset_s), float(offset_s), rater=rater)
            for rater, seconds in labels.items()
            for onset_s, offset_s in _runs(seconds[:duration_s])
        )
        corpus.add(Recording(name, name, float(duration_s), events, raters=tuple(labels)), signal)
    for path in signals.values():
        corpus.note("EDF files left out, since the annotations do not cover them", path.name)


def _duration_s(name: str, labels: _Labels, signal: Path | None, corpus: CorpusBuilder) -> int:
    """The length that most raters' labels have. A lone rater is checked against the signal."""
    lengths_s = [len(seconds) for seconds in labels.values()]
    if len(labels) == 1:
        if header := corpus.header(signal):
            lengths_s.append(round(header.duration_s))
        else:
            corpus.warn(
                "With one rater's table and no signals, labels that run past a recording (as "
                "rater A's do for infants 2 and 3) go unnoticed. Add the other tables."
            )
    duration_s = statistics.median_low(lengths_s)
    for rater, seconds in labels.items():
        mismatch = f"{name}: rater {rater} labels {len(seconds)} s of a recording of {duration_s} s"
        if len(seconds) < duration_s:
            raise UserError(f"{mismatch}. Download that rater's table again.")
        if len(seconds) > duration_s:
            corpus.warn(f"{mismatch}; the rest was cut.")
    return duration_s


def _runs(seconds: Bool[np.ndarray, "seconds"]) -> list[list[int]]:
    return np.flatnonzero(np.diff(seconds, prepend=False, append=False)).reshape(-1, 2).tolist()


def _read_mat(path: Path) -> dict[int, _Labels]:
    content = io.BytesIO(read_bytes(path))
    try:
        cells = scipy.io.loadmat(content, variable_names=["annotat_new"])["annotat_new"].ravel()
    except Exception as error:  # SciPy lets many kinds through for a damaged file.
        raise UserError(
            f"Cannot read annotat_new from {path} ({error}). Download it again."
        ) from None
    infants = {}
    for infant, cell in enumerate(cells, start=1):
        if np.ndim(cell) != 2 or not 0 < len(cell) <= 26 or not np.isin(cell, (0, 1)).all():
            raise UserError(
                f"{path}: infant {infant} is not a raters x seconds array of 0 and 1. "
                "Download it again."
            )
        infants[infant] = dict(zip(string.ascii_uppercase, cell == 1, strict=False))
    return infants


def _read_tables(paths: list[Path], corpus: CorpusBuilder) -> dict[int, _Labels]:
    infants: dict[int, _Labels] = defaultdict(dict)
    for path in paths:
        rater = path.stem.split("_")[2].upper()
        table = read_table(path, warn=corpus.warn)
        for column, cells in table.items():
            if not re.fullmatch(r"\d{1,6}", column):
                raise UserError(f"{path}: the column {column!r} is no infant's number. Remove it.")
            if rater in infants[int(column)]:
                raise UserError(f"{path} is a second table by rater {rater}. Keep one.")
            values = cells.unique()
            is_one = cells.isin([value for value in values if re.fullmatch(r"1([.,]0*)?", value)])
            is_zero = cells.isin([value for value in values if re.fullmatch(r"0([.,]0*)?", value)])
            is_label = (is_one | is_zero).to_numpy()
            length_s = int(is_label.argmin()) if not is_label.all() else len(is_label)
            if not all(map(is_missing, cells.iloc[length_s:].unique())):
                raise UserError(
                    f"{path}, row {cells.index[length_s]}: infant {column} has "
                    f"{cells.iloc[length_s]!r} among its labels. Use 0 or 1."
                )
            infants[int(column)][rater] = is_one.to_numpy()[:length_s]
    return infants
