"""Drawing an epoch's training sequences at random: crops, and weights for subjects and seizures."""

import numpy as np
from jaxtyping import Float, Int

from bundl_jax.data.batches import PerCorpusWindow, Sequences, WindowStore

# A short crop is at least this share of a whole one.
_SHORTEST_SHARE = 0.05

Windows = Int[np.ndarray, "draws"]
Batches = Int[np.ndarray, "steps batch 3"]


def window_probabilities(
    store: WindowStore,
    usable: PerCorpusWindow,
    is_seizure: PerCorpusWindow,
    subject_balance: float = 0.0,
    min_seizure_share: float = 0.0,
) -> Float[np.ndarray, "corpus_windows"]:
    """How likely each window is to be the one that a sequence is drawn around.

    Args:
        subject_balance: At 0 a subject weighs as much as their usable windows, at 0.5 as the root
            of that, and at 1 all subjects weigh the same.
        min_seizure_share: Seizure windows are raised to this share of the draws, if they have less.
    """
    _, subjects = np.unique([p.recording.subject for p in store.prepared], return_inverse=True)
    subject = np.repeat(subjects, np.diff(store.offsets))
    windows_of_subject = np.maximum(np.bincount(subject, usable), 1)
    weights = usable * windows_of_subject[subject] ** -subject_balance
    weights /= weights.sum()
    share = weights[is_seizure].sum()
    if 0 < share < min_seizure_share:
        weights *= np.where(
            is_seizure, min_seizure_share / share, (1 - min_seizure_share) / (1 - share)
        )
    return weights


def crops_around(
    store: WindowStore, windows: Windows, length: int, rng: np.random.Generator
) -> Sequences:
    """For each window, a sequence that holds it at a random place, within its recording."""
    recordings = np.searchsorted(store.offsets, windows, side="right") - 1
    first, stop = store.offsets[recordings], store.offsets[recordings + 1]
    lengths = np.minimum(length, stop - first)
    starts = np.clip(windows - rng.integers(lengths), first, stop - lengths)
    return np.stack([recordings, starts, lengths], axis=1)


def shorten_some(batches: Batches, share: float, rng: np.random.Generator) -> Batches:
    """Cuts a share of the batches to clips, so that a network learns to judge with little context.

    Whole batches, since a clip's few windows would count for nothing beside long sequences.
    """
    recordings, starts, lengths = np.moveaxis(batches, -1, 0)
    scale = _SHORTEST_SHARE ** rng.random((len(batches), 1))
    scale = np.where(rng.random(scale.shape) < share, scale, 1)
    kept = np.minimum(np.ceil(scale * lengths.max()).astype(int), lengths)
    return np.stack([recordings, starts + rng.integers(lengths - kept + 1), kept], axis=-1)


def sequences_holding(sequences: Sequences, windows: Windows) -> Sequences:
    """For each window, the one of the sorted, disjoint `sequences` that holds it."""
    return sequences[np.searchsorted(sequences[:, 1], windows, side="right") - 1]
