"""The windows to choose from, and the labels known so far."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float32, Int

from bundl_jax.errors import UserError, require

Embeddings = Float32[np.ndarray, "windows features"]
Offsets = Int[np.ndarray, "recordings+1"]


@dataclass(eq=False)
class Pool:
    """The windows of all recordings, end to end.

    Attributes:
        embeddings: May be a memory map; it is read a batch at a time.
        offsets: Each recording's first window, and then the number of windows.
        targets: Each class's share, background first. Read only where `labelled`.
        step_s: From one window to the next.
        has_log_odds: Whether the first feature is the backbone's own log-odds of seizure.
    """

    embeddings: Embeddings
    offsets: Offsets
    targets: Float32[np.ndarray, "windows classes"]
    labelled: Bool[np.ndarray, "windows"]
    step_s: float = 1.0
    has_log_odds: bool = False

    def __post_init__(self) -> None:
        self.offsets = checked_offsets(self.embeddings, self.offsets)
        count, shape = len(self.embeddings), self.targets.shape
        holds = len(shape) == 2 and shape[0] == count and shape[1] >= 2
        require(holds, "The shape of targets", shape, f"({count}, classes), with 2 classes or more")
        require(self.labelled.dtype == bool, "The type of labelled", self.labelled.dtype, "bool")
        shape = self.labelled.shape
        require(shape == (count,), "The shape of labelled", shape, f"({count},)")
        require(0 < self.step_s < math.inf, "step_s", self.step_s, "above 0")


def checked_offsets(embeddings: Embeddings, offsets: Offsets) -> Offsets:
    shape, offsets = embeddings.shape, np.asarray(offsets)
    require(len(shape) == 2, "The shape of embeddings", shape, "(windows, features)")
    whole = offsets.ndim == 1 and offsets.size and offsets.dtype.kind in "iu"
    if not whole or offsets[0] or offsets[-1] != shape[0] or (offsets[1:] < offsets[:-1]).any():
        raise UserError(
            f"offsets is {np.array2string(offsets, threshold=8)}; it must be whole numbers that "
            f"rise from 0 to the number of windows, {shape[0]}."
        )
    return offsets.astype(np.int64)


def recording_of(offsets: Offsets, windows: Int[np.ndarray, "*n"]) -> Int[np.ndarray, "*n"]:
    return np.searchsorted(offsets, windows, side="right") - 1


def read_windows(
    embeddings: Embeddings, windows: Int[np.ndarray, "*n"]
) -> Float32[np.ndarray, "*n features"]:
    values = np.asarray(embeddings[windows], np.float32)
    if not np.isfinite(values).all():
        window = windows[~np.isfinite(values).all(-1)][0]
        raise UserError(f"The embedding of window {window} is not finite; compute it again.")
    return values


def read_sequences(
    embeddings: Embeddings, starts: Int[np.ndarray, "n"], stops: Int[np.ndarray, "n"], length: int
) -> tuple[Float32[np.ndarray, "n length 1 features"], Bool[np.ndarray, "n length"], np.ndarray]:
    """The head's input, its mask and each window's number. Padding repeats the last window."""
    place = starts[:, None] + np.arange(length)
    mask = place < stops[:, None]
    place = np.minimum(place, stops[:, None] - 1)
    return read_windows(embeddings, place)[:, :, None], mask, place
