"""Where each marked event truly starts and ends, and whether it happened, in linear time.

A *mark* is a run of windows with a label above zero. It owns the windows up to halfway to its
neighbours, its *territory*, and stands for at most one seizure, which lies in that territory and
overlaps it. Everything is counted in windows, and an onset or offset is the seizure's first or last
window. A *shift* is the marked window minus the true one, so an early mark has a negative shift.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

# The prior on a shift is a histogram. Its bins double in width: ..., -4..-3, -2, -1, 0, 1, 2, 3..4.
_LARGEST = np.append(0, 2 ** np.arange(9))
_SIZES = np.append(1, np.diff(_LARGEST))
BIN_WIDTHS = np.concatenate([_SIZES[:0:-1], _SIZES])
LARGEST_SHIFT = int(_LARGEST[-1])

# Artefacts come in runs, so evidence counts for less where no rater saw anything.
UNMARKED_WEIGHT = 0.5

Windows = Float[Array, "windows"]


class ShiftPrior(NamedTuple):
    """How the labels err.

    Attributes:
        shifts: For onsets and for offsets, the probability of each bin of shifts.
        unsupported: The share of marks in which the network sees nothing.
    """

    shifts: Float[Array, "2 bins"]
    unsupported: Float[Array, ""]


class Marks(NamedTuple):
    """For each window, the mark in whose territory it lies.

    Attributes:
        number: From zero. Windows that no mark owns have the last number that there can be.
        ends: Its first and last window.
        confidence: Its highest label; zero where no mark owns the window.
        at_edge: Whether each end is the sequence's own, beyond which the mark may go on.
    """

    number: Int[Array, "windows"]
    ends: Int[Array, "2 windows"]
    confidence: Windows
    at_edge: Bool[Array, "2 windows"]

    @property
    def shifts(self) -> Int[Array, "2 windows"]:
        """Of the onset and of the offset, were each window the true one."""
        return self.ends - jnp.arange(len(self.number))


class EventPosterior(NamedTuple):
    """Per window.

    Attributes:
        inside: The probability that it lies in a seizure.
        supported: The probability that the network sees the seizure that its mark stands for.
        ends: If so, the probability that this window is the onset, and that it is the offset.
    """

    inside: Windows
    supported: Windows
    ends: Float[Array, "2 windows"]
    marks: Marks


def vague_prior() -> ShiftPrior:
    """A mark is right half of the time; else either direction, and each bin, is as likely.

    Without that half, a network that is still unsure near boundaries would pass for label noise.
    """
    shifts = np.full((2, len(BIN_WIDTHS)), 0.5 / (len(BIN_WIDTHS) - 1))
    shifts[:, len(_LARGEST) - 1] = 0.5
    return ShiftPrior(jnp.asarray(shifts), jnp.asarray(0.1))


def event_posterior(
    labels: Windows,
    evidence: Windows,
    mask: Bool[Array, "windows"],
    prior: ShiftPrior,
    trust: float = 0.5,
) -> EventPosterior:
    """The exact posterior for one sequence with any number of marks.

    A mark is supported, and then a seizure's weight is the prior of its two shifts times the
    likelihood ratios of its windows. Or it is not, and its likelihood ratio is one: either nothing
    happened, or the network is blind to this seizure, whose ends then follow the prior alone.

    Args:
        labels: In [0, 1]. A mark's confidence scales the prior that it is a seizure.
        evidence: Each window's log likelihood ratio of seizure to background, already tempered.
        mask: The real windows; padding follows them.
        trust: The probability that an unsupported mark is a seizure all the same. The network
            cannot tell, and without this it would teach itself to ignore what it has yet to learn.
    """
    marks = find_marks(labels, mask)
    log_prior = _log_prior(marks, prior.shifts)
    inside, ends, log_total = _spans(marks.number, log_prior, jnp.where(mask, evidence, 0))
    inside_if_blind, _, log_prior_total = _spans(marks.number, log_prior, jnp.zeros(len(labels)))
    expected = marks.confidence * (1 - prior.unsupported)
    supported = jax.nn.sigmoid(jax.scipy.special.logit(expected) + log_total - log_prior_total)
    blind = (1 - supported) * trust * marks.confidence * prior.unsupported / (1 - expected)
    inside = jnp.minimum(supported * inside + blind * inside_if_blind, 1)
    return EventPosterior(inside, supported, ends, marks)


def missed_posterior(
    labels: Windows, evidence: Windows, mask: Bool[Array, "windows"], rate: float
) -> Windows:
    """The probability that each window lies in a seizure that touches no mark.

    A gap between marks holds at most one. It is discounted by the probability that it adjoins a
    mark, since that would be the marked seizure's end, which `event_posterior` judges.

    Args:
        rate: The prior probability that a gap holds one; all spans are as likely.
    """
    is_free = mask & (labels == 0)
    gap = jnp.cumsum(~is_free)
    anywhere = jnp.tile(jnp.where(is_free, 0.0, -jnp.inf), (2, 1))
    inside, _, log_total = _spans(gap, anywhere, jnp.where(mask, UNMARKED_WEIGHT * evidence, 0))
    length = jax.ops.segment_sum(is_free * 1.0, gap, len(gap) + 1)[gap]
    log_spans = jnp.log(jnp.maximum(length * (length + 1) / 2, 1))
    beside_mark = jnp.convolve(mask & ~is_free, jnp.ones(3))[1:-1] > 0
    adjoins = jax.ops.segment_max(inside * beside_mark, gap, len(gap) + 1)[gap]
    exists = jax.nn.sigmoid(jax.scipy.special.logit(rate) + log_total - log_spans)
    return inside * exists * jnp.maximum(1 - adjoins, 0)


def find_marks(labels: Windows, mask: Bool[Array, "windows"]) -> Marks:
    """Where raters' mean tapers off, a mark ends at half of its confidence, as a vote would."""
    count = len(labels)
    index = jnp.arange(count)
    is_marked = mask & (labels > 0)
    run = jnp.cumsum(is_marked & ~jnp.pad(is_marked[:-1], (1, 0))) - 1
    previous = jax.lax.cummax(jnp.where(is_marked, index, -2 * count))
    following = jax.lax.cummin(jnp.where(is_marked, index, 3 * count), reverse=True)
    is_owned = mask & is_marked.any()
    number = jnp.where(is_owned, run + (following - index < index - previous), count)

    def highest(values: Array) -> Array:
        return jax.ops.segment_max(values, number, count + 1)[number]

    confidence = highest(jnp.where(is_marked, labels, 0))
    is_core = is_marked & (labels > confidence / 2)
    first, last = -highest(jnp.where(is_core, -index, -count)), highest(index * is_core)
    at_edge = jnp.stack([first == 0, last == mask.sum() - 1])
    return Marks(number, jnp.stack([first, last]), confidence, at_edge)


def shift_bins(shifts: Int[Array, "..."]) -> Int[Array, "..."]:
    """The index in `BIN_WIDTHS` of each shift; the outermost bins for those beyond them."""
    size = (jnp.abs(shifts)[..., None] > _LARGEST[:-1]).sum(-1)
    return len(_LARGEST) - 1 + jnp.sign(shifts) * size


def _log_prior(marks: Marks, shifts: Float[Array, "2 bins"]) -> Float[Array, "2 windows"]:
    """That each window is the onset, and the offset, of its mark's seizure. Not normalized."""
    shift = marks.shifts
    density = jnp.take_along_axis(shifts / BIN_WIDTHS, shift_bins(shift), axis=1)
    # A mark that was cut by the sequence's edge is as likely as not to have no boundary there.
    density = jnp.where(marks.at_edge, (density + (shift == 0)) / 2, density)
    overlaps = jnp.stack([shift[1] >= 0, shift[0] <= 0])
    allowed = overlaps & (jnp.abs(shift) <= LARGEST_SHIFT) & (marks.confidence > 0)
    return jnp.where(allowed, jnp.log(density), -jnp.inf)


def _spans(
    number: Int[Array, "windows"], log_prior: Float[Array, "2 windows"], evidence: Windows
) -> tuple[Windows, Float[Array, "2 windows"], Windows]:
    """Sums over all spans of each territory: `inside`, `ends`, and their log total weight."""
    onset, offset = log_prior
    # The weight of the spans that reach each window from the left, and from the right.
    from_left = _accumulate(number, onset, evidence, reverse=False)
    from_right = _accumulate(number, offset, evidence, reverse=True)
    ends = jnp.stack([onset + from_right, from_left + offset])
    peak = jax.ops.segment_max(ends[0], number, len(number) + 1)[number]
    peak = jnp.where(jnp.isfinite(peak), peak, 0)
    total = jax.ops.segment_sum(jnp.exp(ends[0] - peak), number, len(number) + 1)[number]
    log_total = peak + jnp.log(jnp.maximum(total, 1))
    inside = jnp.exp(from_left + from_right - evidence - log_total)
    return inside, jnp.exp(ends - log_total), log_total


def _accumulate(
    number: Int[Array, "windows"], entering: Windows, evidence: Windows, reverse: bool
) -> Windows:
    # A recurrence and not differences of one cumulative sum, which lose float32's digits in hours
    # of EEG.
    def step(carry: tuple[Array, Array], window: tuple[Array, ...]) -> tuple[tuple, Array]:
        (previous_number, weight), (own_number, own_entering, own_evidence) = carry, window
        weight = jnp.where(own_number == previous_number, weight, -jnp.inf)
        weight = jnp.logaddexp(weight, own_entering) + own_evidence
        return (own_number, weight), weight

    # From the inputs, so that under `shard_map` the carry varies over the same axes as they do.
    nothing = (number[0] * 0 - 1, jnp.zeros_like(entering[0] + evidence[0]))
    return jax.lax.scan(step, nothing, (number, entering, evidence), reverse=reverse)[1]
