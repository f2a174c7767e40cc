"""What the tables of the results page share."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from bundl_jax.reporting.quantities import UNDEFINED, Quantity

RESULTS = Path(__file__).resolve().parents[1] / "docs" / "results"


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def with_interval(
    quantity: Quantity, mean: float, low: float, high: float, difference: bool = False
) -> str:
    """Empty where there is no value, or a difference of a thing from itself."""
    text = quantity.text(mean, difference)
    if text == UNDEFINED or (difference and mean == low == high == 0):
        return ""
    return f"{text} {quantity.interval_text(low, high, difference)}".strip()
