"""A fold's labels with their boundaries corrected, computed once for all of its lanes."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float32

from bundl_jax.data.batches import Labelling, WindowStore
from bundl_jax.data.splits import Split
from bundl_jax.data.window_spectra import Spectra, window_spectra
from bundl_jax.methods.relabelling import Annotated, correct_boundaries


class CorrectedLabels(NamedTuple):
    labels: Float32[np.ndarray, "corpus_windows"]
    errors: dict[str, float]


_SPECTRA: WeakKeyDictionary[WindowStore, dict[int, Spectra]] = WeakKeyDictionary()
_CORRECTED: WeakKeyDictionary[Labelling, dict[Split, CorrectedLabels]] = WeakKeyDictionary()


def corrected_labels(store: WindowStore, labelling: Labelling, split: Split) -> CorrectedLabels:
    """Only training subjects teach it how the labels err. Test subjects are not looked at."""
    known, spectra = _CORRECTED.setdefault(labelling, {}), _SPECTRA.setdefault(store, {})
    if split not in known:
        indices = store.recordings_of({*split.train, *split.validation})
        spectra |= {i: window_spectra(store.prepared[i]) for i in indices if i not in spectra}
        recordings = [
            Annotated(labelling.recordings[i].subject, labelling.given[store.span(i)], spectra[i])
            for i in indices
        ]
        found = correct_boundaries(recordings, store.preprocessing.step_s, set(split.train))
        labels = labelling.given.copy()
        for index, targets in zip(indices, found.targets, strict=True):
            labels[store.span(index)] = targets
        known[split] = CorrectedLabels(labels, found.errors)
    return known[split]
