"""Running a trained network over a recording of any length, in bounded memory."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float32, Int

from bundl_jax.data.cache import PreparedRecording
from bundl_jax.methods.losses import mc_dropout
from bundl_jax.models import MODELS, Architecture
from bundl_jax.models.base import Mask, OnsetEvidence, PerWindow, Signals, Variables

# The share of a sequence, at each end, that only gives the network context.
_CONTEXT_SHARE = 1 / 6
# About ten minutes of EEG are on the device at once.
_VALUES_PER_BATCH = 600 * 19 * 200

Trace = Float32[np.ndarray, "windows"]


@dataclass(frozen=True)
class WindowPredictions:
    """Per window. The dropout fields are None without samples, `onsets` without a localizer."""

    probability: Trace
    mc_probability: Trace | None = None
    uncertainty: Trace | None = None
    onsets: OnsetEvidence | None = None


def predict_windows(
    architecture: Architecture,
    variables: Variables,
    prepared: PreparedRecording,
    sequence_windows: int,
    *,
    samples: int = 0,
    dropout_chunk: int = 0,
) -> WindowPredictions:
    """The same recording and weights always give the same result, dropout samples included.

    Args:
        sequence_windows: The length the network was trained on. A longer recording is covered by
            overlapping sequences of it, and each window is taken from the one it lies well inside.
    """
    count = prepared.n_windows
    if not count:
        empty = np.empty(0, np.float32)
        return WindowPredictions(empty, empty, empty)
    few = MODELS[architecture.name].windows_at_once
    if few:
        sequence_windows = 1
    spans = cover(count, sequence_windows)
    # Rounding sizes up to a power of two keeps the number of compiled shapes small.
    length = min(sequence_windows, _power_of_two(max(count, 64)))
    window_shape = (len(architecture.channels), architecture.window_samples)
    most = max(1, _VALUES_PER_BATCH // (length * int(np.prod(window_shape))))
    batch_size = few or min(most, _power_of_two(len(spans)))

    variables = jax.device_put(variables)
    parts = []
    for first in range(0, len(spans), batch_size):
        signals = np.zeros((batch_size, length, *window_shape), np.float32)
        mask, kept = np.zeros((2, batch_size, length), bool)
        for row, (start, stop, keep_from, keep_to) in enumerate(spans[first : first + batch_size]):
            signals[row, : stop - start] = prepared.windows(start, stop)
            mask[row, : stop - start] = True
            kept[row, keep_from - start : keep_to - start] = True
        outputs = _predict(architecture, samples, dropout_chunk, variables, signals, mask, first)
        parts.append(jax.tree.map(lambda x, kept=kept: np.asarray(x)[kept], outputs))
    return WindowPredictions(**jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts))


def cover(count: int, length: int) -> Int[np.ndarray, "sequences 4"]:
    """Rows of (start, stop, keep_from, keep_to); the kept parts tile `range(count)`."""
    if count <= length:
        return np.array([[0, count, 0, count]])
    stride = length - 2 * int(length * _CONTEXT_SHARE)
    starts = np.append(np.arange(0, count - length, stride), count - length)
    seams = (starts[1:] + starts[:-1] + length) // 2
    return np.stack([starts, starts + length, np.append(0, seams), np.append(seams, count)], axis=1)


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _predict(
    architecture: Architecture,
    samples: int,
    dropout_chunk: int,
    variables: Variables,
    signals: Signals,
    mask: Mask,
    position: Int[Array, ""],
) -> dict[str, Any]:
    apply: Any = functools.partial(replace(architecture, localize=False).build().apply, variables)
    encoded = apply(signals, mask, False, method="encode")

    def decode(key: Array | None) -> PerWindow:
        return apply(encoded, mask, False, key, method="decode").probability

    result: dict[str, Any] = {"probability": decode(None)}
    if samples:
        key = jax.random.key(position, impl="threefry2x32")
        mean, z = mc_dropout(decode, key, samples, chunk=dropout_chunk)
        result |= {"mc_probability": mean, "uncertainty": z}
    if architecture.localize:
        result["onsets"] = architecture.build().bind(variables)(signals, mask).onsets
    return result
