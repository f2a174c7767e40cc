"""Reading the tables that a run wrote, also after a spreadsheet has saved them again."""

import io
import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from bundl_jax.data.cells import infer_decimal_mark, is_missing, parse_number
from bundl_jax.data.tables import read_table
from bundl_jax.errors import UserError

_REMEDY = "Run the experiment again to restore the file."
_NAMES = ("cell", "model", "method", "noise", "test_subjects", "model_path", "predictions_path")


def read_result_table(
    path: Path,
    *,
    keys: Sequence[str] = (),
    required: Sequence[str] = (),
    numbers: Sequence[str] = (),
    is_long: bool = False,
) -> pd.DataFrame:
    """Returns its rows, indexed by their numbers in the file. An absent file has none.

    Args:
        keys: Columns that it must have, and that together tell its rows apart.
        required: Further columns that it must have.
        numbers: Columns to read as numbers, with NaN where empty or absent. The rest stay text.
        is_long: Whether it may have more rows than a spreadsheet takes, and `read_table` allows.
    """
    needed = [*keys, *required]
    if not path.exists():
        table = pd.DataFrame(columns=needed, dtype=str)
    else:
        table = _read_long(path, needed) if is_long else read_table(path, needed)
    present, separator = [name for name in numbers if name in table], table.attrs.get("separator")
    is_as_written = separator in (",", None)
    mark = (
        "." if is_as_written else infer_decimal_mark(table[present].to_numpy().ravel(), separator)
    )
    table = table.assign(
        **{name: _numbers(path, table[name], mark) if name in table else np.nan for name in numbers}
    )
    if keys:
        named = table[list(keys)]
        unclear = named.duplicated() | (named.isna() | (named == "")).any(axis=1)
        if unclear.any():
            raise UserError(
                f"{path}, row {unclear.idxmax()}: its {', '.join(keys)} are empty or occur twice. "
                f"{_REMEDY}"
            )
    return table


def results_frame(path: Path) -> pd.DataFrame:
    """The whole table with the types that pandas infers, except that names stay text."""
    text = read_table(path).to_csv(index=False)
    names = dict.fromkeys(_NAMES, str)
    return pd.read_csv(io.StringIO(text), dtype=names, keep_default_na=False, na_values=[""])


def _read_long(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, usecols=columns, dtype=str, na_filter=False)
    except ValueError as error:
        raise UserError(f"Cannot read {path}: {error}. {_REMEDY}") from None
    return table.set_axis(table.index + 2)


def _numbers(path: Path, texts: pd.Series, decimal_mark: str) -> np.ndarray:
    if decimal_mark == ".":
        # Quick, and it takes the `inf` of a diverged loss.
        with suppress(ValueError):
            return np.array([float(text or "nan") for text in texts], float)
    values = []
    for row, text in texts.items():
        try:
            values.append(math.nan if is_missing(text) else parse_number(text, decimal_mark))
        except ValueError:
            raise UserError(
                f"{path}, row {row}: {texts.name} is {text!r}, which is not a number. {_REMEDY}"
            ) from None
    return np.array(values, float)
