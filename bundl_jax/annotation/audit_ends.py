"""Which ends of marked seizures are wrong: by a habit that all marks share, or each on its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bundl_jax.annotation.audit_existence import blindness, spurious_probability
from bundl_jax.methods.relabelling.marks import ErrorPrior, Mark

# Right ends often show a few seconds off, so smaller errors are found only as a habit.
_LEAST_LONE_ERROR_S = 10.0
# A network's probability rises and falls over several seconds.
_LEAST_NETWORK_MOVE_S = 5.0


class Move(NamedTuple):
    """An end belongs at this window edge."""

    edge: int
    probability: float


# By end: 0 is the onset, and 1 the offset.
Moves = dict[int, Move]


def likely_moves(
    mark: Mark, prior: ErrorPrior, late_s: Float[np.ndarray, "2 points"], least_s: float
) -> Moves:
    """By the mark's posterior. `late_s` is how late each end is marked, if it lies at each edge."""
    ends, moves = mark.ends(prior), {}
    for end in (0, 1):
        for sign in (1, -1):
            weights = ends.probability[end] * (sign * late_s[end] >= least_s)
            if weights.sum() > 0.5:
                # Among edges about as likely, the one at which the EEG changes.
                preferred = weights * (1 + (ends.edges == mark.shown[end]))
                moves[end] = Move(ends.edges[preferred.argmax()], min(1.0, float(weights.sum())))
    return moves


def seconded(moves: Moves, mark: Mark, step_s: float) -> Moves:
    """The network's moves that the mark's own evidence would make too, and at least half as far."""
    marked, kept = (mark.first, mark.stop), {}
    for end, move in moves.items():
        shift = move.edge - marked[end]
        is_large = abs(shift) * step_s >= _LEAST_NETWORK_MOVE_S
        if is_large and (mark.shown[end] - marked[end]) / shift >= 0.5:
            kept[end] = move
    return kept


def lone_moves(subjects: Sequence[str], marks: Sequence[Mark], step_s: float) -> list[Moves]:
    """For each mark, the ends that show far from where they are marked, when few others do.

    The posterior must allow for faint onsets in any subject, and so passes a mistyped one. Here it
    is weighed as an unseen mark is: by how often that subject's other ends show half as far off.
    """
    shifts_s = step_s * np.reshape(
        [mark.shown - [mark.first, mark.stop] for mark in marks], (-1, 2)
    )
    moves: list[Moves] = [{} for _ in marks]
    for index, end in np.argwhere(np.abs(shifts_s) >= _LEAST_LONE_ERROR_S):
        is_nearer = shifts_s[:, end] / shifts_s[index, end] < 0.5
        probability = spurious_probability(blindness(subjects, is_nearer)[index])
        if probability > 0.5:
            moves[index][int(end)] = Move(marks[index].shown[end], probability)
    return moves
