"""A trained `spectral` network as the co-pilot's backbone and guide."""

import functools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float32, Int

from bundl_jax.console import progress_bar
from bundl_jax.data.cache import PreparedRecording
from bundl_jax.inference.saved_model import SavedModel
from bundl_jax.models import Architecture
from bundl_jax.models.base import Mask, Signals, Variables
from bundl_jax.models.spectral import WIDTH, Spectral
from bundl_jax.storage import atomic_path
from bundl_jax.training.sequences import (
    Bounds,
    overlapping_sequences,
    predict_sequences,
    sequence_windows_for,
)

# The log-odds of seizure; the classifier's input; and the mean and maximum over the channels.
FEATURES = 1 + 3 * WIDTH

# Each length is compiled, so there are only two.
_SHORT_WINDOWS = 128
_LONG_WINDOWS = sequence_windows_for(Spectral.context_windows)


def detector_features(
    model: SavedModel, recordings: Sequence[PreparedRecording], counts: Sequence[int]
) -> Iterator[Float32[np.ndarray, "windows features"]]:
    """For one recording after another. The first feature is the log-odds of seizure.

    Args:
        recordings: Under the model's preprocessing.
        counts: Their windows at the caller's sampling rate, which may round the last one otherwise.
    """
    predict = functools.partial(_features, model.architecture, jax.device_put(model.variables))
    with progress_bar() as bar:
        for prepared, count in zip(
            bar.track(recordings, description="Embedding"), counts, strict=True
        ):
            features = np.zeros((count, FEATURES), np.float32)
            if known := min(count, prepared.n_windows):
                length = _SHORT_WINDOWS if known <= _SHORT_WINDOWS else _LONG_WINDOWS
                read = functools.partial(_read, prepared, length)
                sequences = overlapping_sequences(known, length)
                features[:known] = np.asarray(predict_sequences(predict, read, sequences, 1))
            yield features


def write_detector_features(
    path: Path, model: SavedModel, recordings: Sequence[PreparedRecording], counts: Sequence[int]
) -> None:
    """As one `.npy` file, whole or not at all, with only one recording in memory."""
    header = {"descr": "<f4", "fortran_order": False, "shape": (int(sum(counts)), FEATURES)}
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for features in detector_features(model, recordings, counts):
            file.write(features.astype("<f4").tobytes())


def _read(prepared: PreparedRecording, length: int, starts: Bounds, stops: Bounds) -> np.ndarray:
    windows = prepared.windows(starts[0], stops[0])
    return np.pad(windows, ((0, length - len(windows)), (0, 0), (0, 0)))[None]


@functools.partial(jax.jit, static_argnums=0)
def _features(
    architecture: Architecture,
    variables: Variables,
    signals: Signals,
    mask: Mask,
    position: Int[Array, ""],
) -> Float[Array, "batch windows features"]:
    apply: Any = functools.partial(architecture.build().apply, variables)
    pooled = apply(signals, mask, False, method="encode")
    outputs = apply(pooled, mask, False, None, method="decode")
    return jnp.concatenate([outputs.logits[..., None], outputs.features, pooled], axis=-1)
