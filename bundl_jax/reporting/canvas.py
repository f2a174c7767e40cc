"""The look of every figure, and its way into the page. Nothing here touches pyplot."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bundl_jax.reporting.study import ReportedCell

WIDTH_IN = 11.0
INK = "#1f2933"
MUTED = "#66727f"
RULE = "#d9dee4"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_METHOD_COLOURS = {
    "cel": "#5b6673",
    "bundl": "#0072b2",
    "self_adapt": "#e69f00",
    "nal": "#cc79a7",
    "dul": "#56b4e9",
    "boundary": "#d55e00",
    "oracle": "#009e73",
}
_SPARE_COLOURS = ("#7b3294", "#8c6d31", "#17a2b8", "#b2182b", "#9aa500", "#20306e")

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.color": INK,
    "text.parse_math": False,  # A "$" in a subject's name is text.
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Fixed, because finding a place for a title doubles the drawing time.
    "axes.labelcolor": MUTED,
    "axes.edgecolor": RULE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#edf0f3",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "bundl",  # The same results give the same bytes.
}
_ILLEGAL_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Picture(NamedTuple):
    """A drawn figure; `source` is a data URL."""

    source: str
    caption: str


@contextmanager
def report_style() -> Iterator[None]:
    """Figures are made and rendered inside this. It overrides a user's matplotlibrc."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        # The browser sets the text, and has fonts that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(
    n: int, height_in: float, *, left_in: float = 0.6, gap_in: float = 0.65, top_in: float = 0.3
) -> tuple[Figure, list[Axes]]:
    """A row of `n` axes, each `height_in` high. Fixed margins save a slow layout pass."""
    bottom_in, right_in = 0.45, 0.2
    total_in = height_in + top_in + bottom_in
    width_in = (WIDTH_IN - left_in - right_in - gap_in * (n - 1)) / n
    figure = Figure(figsize=(WIDTH_IN, total_in))
    axes = []
    for index in range(n):
        box_in = np.array([left_in + index * (width_in + gap_in), bottom_in, width_in, height_in])
        ax = figure.add_axes(tuple(box_in / ([WIDTH_IN, total_in] * 2)))
        for axis, length_in in ((ax.xaxis, width_in), (ax.yaxis, height_in)):
            bins = 2 if length_in < 1.3 else 3 if length_in < 1.5 else 5
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
        axes.append(ax)
    return figure, axes


def label_margin_in(labels: Sequence[str]) -> float:
    """Room for these labels to the left of the axes."""
    return min(0.3 + 0.075 * max(map(len, labels)), 0.4 * WIDTH_IN)


def variant_colours(cells: Sequence[ReportedCell]) -> dict[str, str]:
    """By variant: a method's first has the method's colour, and further ones take spare colours."""
    unused = dict(_METHOD_COLOURS)
    colours: dict[str, str] = {}
    n_spare = 0
    for cell in cells:
        if cell.variant in colours:
            continue
        if cell.method in unused:
            colours[cell.variant] = unused.pop(cell.method)
        else:
            rounds, index = divmod(n_spare, len(_SPARE_COLOURS))
            red, green, blue = 1 - (1 - np.array(to_rgb(_SPARE_COLOURS[index]))) * 0.6**rounds
            colours[cell.variant] = to_hex((red, green, blue))
            n_spare += 1
    return colours


def render(figure: Figure, caption: str) -> Picture:
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    svg = _ILLEGAL_IN_XML.sub("\ufffd", buffer.getvalue())
    return Picture("data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode(), caption)
