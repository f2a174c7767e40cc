"""Dealing recordings into the pool, the test recordings and the unseen patients."""

from collections.abc import Sequence

import numpy as np

from bundl_jax.data.labels import seizure_spans
from bundl_jax.data.recording import Recording
from bundl_jax.errors import UserError
from bundl_jax.storage import stable_seed


def split_recordings(
    recordings: Sequence[Recording], unseen_share: float, test_share: float, seed: int
) -> dict[str, list[int]]:
    """Positions in `recordings`, under `pool`, `test` and, unless its share is 0, `unseen`.

    The test recordings are spread evenly over the patients, and over recordings with and without
    a seizure.
    """
    rng = np.random.default_rng(stable_seed("copilot split", seed))
    subjects = rng.permutation(sorted({r.subject for r in recordings})).tolist()
    n_unseen = _count(unseen_share, len(subjects)) if unseen_share else 0
    if n_unseen >= len(subjects):
        raise UserError(
            f"split.unseen_share is {unseen_share}, but there is no second patient to keep apart. "
            "Set it to 0."
        )
    rank = {subject: place for place, subject in enumerate(subjects)}
    unseen = [i for i, r in enumerate(recordings) if rank[r.subject] < n_unseen]
    seen = rng.permutation(np.setdiff1d(np.arange(len(recordings)), unseen)).tolist()
    if len(seen) < 2:
        raise UserError(
            "Only one recording is left for both the pool and the test. Add recordings, or lower "
            "split.unseen_share."
        )
    seen.sort(key=lambda i: (not seizure_spans(recordings[i].events), rank[recordings[i].subject]))
    # Evenly spaced in that order, from a random start.
    n_test, shift = _count(test_share, len(seen)), int(rng.integers(len(seen)))
    test = {seen[(k * len(seen) + shift) // n_test] for k in range(n_test)}
    parts = {"pool": sorted(set(seen) - test), "test": sorted(test), "unseen": unseen}
    return {name: part for name, part in parts.items() if part}


def _count(share: float, total: int) -> int:
    """At least one, and one fewer than all if there are several."""
    return max(1, min(round(share * total), total - 1))
