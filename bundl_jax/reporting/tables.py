"""The report's tables: rounded for the page and for LaTeX, in full precision as CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bundl_jax.data.tables import write_table
from bundl_jax.reporting.findings import SIGNIFICANCE, is_better
from bundl_jax.reporting.quantities import QUANTITIES
from bundl_jax.reporting.study import ReportedCell
from bundl_jax.storage import write_text

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
        "\r": " ",
    }
)


class Entry(NamedTuple):
    """`remark` is the small print; `tone` is "better" or "worse" for a clear difference."""

    value: str
    remark: str = ""
    tone: str = ""

    @property
    def text(self) -> str:
        return f"{self.value} {self.remark}".strip()


class Row(NamedTuple):
    cell: ReportedCell
    entries: Sequence[Entry]


@dataclass(frozen=True)
class Table:
    """`headers` and `rows` are what people read; `data` is what programs do."""

    name: str
    caption: str
    headers: Sequence[str]
    rows: Sequence[Row]
    data: pd.DataFrame

    def by_setting(self) -> dict[str, list[Row]]:
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(row.cell.setting, []).append(row)
        return groups


def estimates_table(
    name: str,
    caption: str,
    estimates: pd.DataFrame,
    cells: Sequence[ReportedCell],
    metrics: Sequence[str],
) -> Table:
    """From `cell_means` or `paired_differences`. A mean over too few folds says how many it has."""
    difference = "p_holm" in estimates
    all_folds = estimates["n"].max()
    estimates = estimates[estimates["metric"].isin(list(metrics))]
    entries = {}
    for found in estimates.itertuples():
        quantity = QUANTITIES[found.metric]
        value, tone = quantity.text(found.mean, signed=difference), ""
        remark = quantity.interval_text(found.low, found.high, difference)
        if difference and found.p_holm < SIGNIFICANCE:
            value, tone = f"{value}*", "better" if is_better(found.metric, found.mean) else "worse"
        if 0 < found.n < all_folds:
            remark = f"{remark} n={found.n}".strip()
        entries[found.cell, found.metric] = Entry(value, remark, tone)
    listed = set(estimates["cell"])
    rows = [Row(c, [entries[c.id, metric] for metric in metrics]) for c in cells if c.id in listed]
    headers = [QUANTITIES[metric].title for metric in metrics]
    return Table(name, caption, headers, rows, _with_fields(estimates, cells))


def values_table(
    name: str, caption: str, values: pd.DataFrame, cells: Sequence[ReportedCell]
) -> Table:
    """From a frame with a `cell` column, and any number of rows for each cell."""
    columns = [column for column in values if column != "cell"]
    data = _with_fields(values, cells)
    cell_of = {cell.id: cell for cell in cells}

    def entry(column: str, value: float) -> Entry:
        return Entry(QUANTITIES[column].text(value) if column in QUANTITIES else str(value))

    rows = [
        Row(cell_of[record["cell"]], [entry(column, record[column]) for column in columns])
        for record in data.to_dict("records")
    ]
    headers = [QUANTITIES[c].title if c in QUANTITIES else c.capitalize() for c in columns]
    return Table(name, caption, headers, rows, data)


def write_tables(folder: Path, tables: Mapping[str, Table]) -> None:
    """Each as CSV and LaTeX. A table without rows has its older files removed."""
    for table in tables.values():
        csv, tex = folder / f"{table.name}.csv", folder / f"{table.name}.tex"
        if table.rows:
            write_table(csv, table.data)
            write_text(tex, to_latex(table))
        else:
            csv.unlink(missing_ok=True)
            tex.unlink(missing_ok=True)


def to_latex(table: Table) -> str:
    def line(texts: Sequence[str]) -> str:
        # The braces keep a leading "[" or "*" from being read as part of the last "\\".
        return "{}" + " & ".join(text.translate(_LATEX_ESCAPES) for text in texts) + r" \\"

    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{ll{'r' * len(table.headers)}}}",
        r"\toprule",
        line(["Setting", "Method", *table.headers]),
    ]
    for setting, rows in table.by_setting().items():
        lines.append(r"\midrule")
        for index, (cell, entries) in enumerate(rows):
            lines.append(line(["" if index else setting, cell.variant, *(e.text for e in entries)]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _with_fields(values: pd.DataFrame, cells: Sequence[ReportedCell]) -> pd.DataFrame:
    """Puts each cell's model, method, noise and axes in front, and the cells in reading order."""
    if values.empty:
        return values
    fields = pd.DataFrame([{"cell": cell.id, **cell.fields} for cell in cells])
    return fields.merge(values, on="cell")
