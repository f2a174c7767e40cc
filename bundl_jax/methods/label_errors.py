"""Learning how the labels err, by expectation-maximization over `event_posterior`."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bundl_jax.methods.base import Tree
from bundl_jax.methods.event_posterior import (
    BIN_WIDTHS,
    EventPosterior,
    ShiftPrior,
    shift_bins,
    vague_prior,
)

ERROR_COLUMNS = (
    *("onset_shift_s", "offset_shift_s"),
    *("onset_error_s", "offset_error_s"),
    "unsupported_share",
)

# The vague prior weighs as much as this many marks, so that no error ever becomes impossible.
_VAGUE_MARKS = 1.0
# A mean shift below this, or below this share of the mean size, is not called a direction.
_LEAST_SHIFT_S = 1.0
_LEAST_SHARE = 0.5


def no_counts() -> Tree:
    shapes = {"bins": (2, len(BIN_WIDTHS)), "shift": 2, "size": 2, "marks": (), "unsupported": ()}
    return {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}


def count_errors(posterior: EventPosterior) -> Tree:
    """The expected errors in one sequence; counts of several add up. Cut ends do not count."""
    marks = posterior.marks
    weights = posterior.ends * posterior.supported * ~marks.at_edge
    bins = jax.nn.one_hot(shift_bins(marks.shifts), len(BIN_WIDTHS))
    once_a_mark = (marks.shifts[0] == 0) & (marks.confidence > 0)
    return {
        "bins": (weights[..., None] * bins).sum(1),
        "shift": (weights * marks.shifts).sum(1),
        "size": (weights * jnp.abs(marks.shifts)).sum(1),
        "marks": once_a_mark.sum(dtype=jnp.float32),
        "unsupported": (once_a_mark * (1 - posterior.supported)).sum(),
    }


def fit_prior(counts: Tree) -> ShiftPrior:
    vague = vague_prior()
    bins = counts["bins"] + _VAGUE_MARKS * vague.shifts
    unsupported = counts["unsupported"] + _VAGUE_MARKS * vague.unsupported
    return ShiftPrior(
        bins / bins.sum(1, keepdims=True), unsupported / (counts["marks"] + _VAGUE_MARKS)
    )


def reliability(counts: Tree) -> Float[Array, "2"]:
    """How far background labels and seizure labels have proved right; not at all before any count.

    Returns:
        The share of marks that are too short at neither end, and too long at neither. Two windows
        either way are no error.
    """
    bins = jnp.arange(len(BIN_WIDTHS))
    earliest, latest = shift_bins(jnp.array([-2, 2]))
    not_early, not_late = (
        (counts["bins"] * fits).sum(1) / (counts["bins"].sum(1) + _VAGUE_MARKS)
        for fits in (bins >= earliest, bins <= latest)
    )
    return jnp.stack([not_late[0] * not_early[1], not_early[0] * not_late[1]])


def summarize_errors(counts: Tree, step_s: float) -> dict[str, float]:
    """Mean shifts (negative is early) and their mean size; NaN where there was nothing to count."""
    with np.errstate(invalid="ignore"):
        ends = np.asarray(counts["bins"]).sum(1)
        shift_s, size_s = (np.asarray(counts[name]) / ends * step_s for name in ("shift", "size"))
        unsupported = np.asarray(counts["unsupported"]) / np.asarray(counts["marks"])
    return dict(zip(ERROR_COLUMNS, map(float, (*shift_s, *size_s, unsupported)), strict=True))


def describe_errors(summary: Mapping[str, Any]) -> str:
    """What `summarize_errors` found, as a sentence."""
    parts = []
    for end in ("onset", "offset"):
        shift_s, size_s = summary[f"{end}_shift_s"], summary[f"{end}_error_s"]
        if not np.isfinite(size_s):
            parts.append(f"no {end} could be judged")
        elif abs(shift_s) >= max(_LEAST_SHIFT_S, _LEAST_SHARE * size_s):
            side = "late" if shift_s > 0 else "early"
            parts.append(f"{end}s are marked about {abs(shift_s):.0f} s {side}")
        elif size_s >= _LEAST_SHIFT_S:
            parts.append(f"{end}s are off by about {size_s:.0f} s, in either direction")
        else:
            parts.append(f"{end}s are on average right to within a second")
    if np.isfinite(share := summary["unsupported_share"]):
        parts.append(f"no seizure shows in {share:.0%} of the marks")
    return f"{'; '.join(parts).capitalize()}."
