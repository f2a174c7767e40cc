"""Making a `Recording` in Python: from an `mne.io.Raw`, an array or one file."""

import hashlib
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import mne
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from bundl_jax.data.datasets.bids_sidecars import bad_channels
from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.edf import open_raw
from bundl_jax.data.formats import file_source, read_header
from bundl_jax.data.recording import Event, Recording, Signal, SignalSource
from bundl_jax.data.signals import PIECE_SAMPLES, open_array
from bundl_jax.errors import UserError, require


def recording(
    signal: mne.io.BaseRaw | str | Path | ArrayLike,
    *,
    subject: str | int,
    seizures: Iterable[tuple[float, float] | Event],
    sfreq: float | None = None,
    channels: Sequence[str] | None = None,
    name: str = "",
    raters: Iterable[str] = (),
) -> Recording:
    """Returns a labelled recording, for `cross_validate` and `fit`.

    Args:
        signal: An `mne.io.Raw`, the path of a file, or microvolts as channels x samples. A `Raw` or
            array is copied, so later changes to it have no effect.
        subject: The person. No split separates one person's recordings.
        seizures: The onset and offset of each, in seconds from the first sample; `[]` for none.
            An `Event` can also carry a confidence and a rater.
        sfreq: Of an array, in hertz.
        channels: The label of each row of an array, such as `Fp1` or `FP1-F7`.
        name: Unique among the recordings; by default made from the subject and the signal.
        raters: Everyone who reviewed it. Only those who marked nothing need to be named.

    Raises:
        UserError: The signal is unusable, or a seizure does not lie inside it.
    """
    is_name = isinstance(subject, str | Integral) and str(subject).strip() != ""
    require(is_name and ";" not in str(subject), "subject", subject, "a name without a semicolon")
    source, duration_s, stem = _source(signal, sfreq, channels)
    name = name or f"{subject}/{stem}"
    events = _events(name, seizures)
    raters = _raters(name, events, raters)
    labelled = Recording(name, str(subject), duration_s, events, raters=raters)
    return replace(CorpusBuilder().checked(labelled, None), source=source)


@dataclass(frozen=True, eq=False)
class _RawSource:
    raw: mne.io.BaseRaw
    digest: str

    def identity(self) -> Mapping[str, Any]:
        return {"raw": self.digest}

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        return open_raw(self.raw, montage, interpolate)


@dataclass(frozen=True, eq=False)
class _ArraySource:
    microvolts: Float[np.ndarray, "channels samples"] = field(repr=False)
    sfreq: float
    channels: tuple[str, ...]
    digest: str

    def identity(self) -> Mapping[str, Any]:
        return {"array": self.digest}

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        name = f"The array {self.digest[:8]}"
        return open_array(name, self.channels, self.microvolts, self.sfreq, montage, interpolate)


def _source(
    signal: Any, sfreq: float | None, channels: Sequence[str] | None
) -> tuple[SignalSource, float, str]:
    """With the duration, and a word for the recording's name."""
    if not isinstance(signal, str | os.PathLike | mne.io.BaseRaw):
        array = _array_source(signal, sfreq, channels)
        return array, array.microvolts.shape[1] / array.sfreq, array.digest[:8]
    if sfreq is not None or channels is not None:
        raise UserError("A file or Raw has its own sfreq and channels; give them only for arrays.")
    if isinstance(signal, str | os.PathLike):
        path = Path(signal).expanduser().resolve()
        return file_source(path, bad_channels(path)), read_header(path).duration_s, path.stem
    raw, rate = signal.copy(), float(signal.info["sfreq"])
    pieces = (
        raw.get_data(start=start, stop=start + PIECE_SAMPLES)
        for start in range(0, raw.n_times, PIECE_SAMPLES)
    )
    digest = _digest(
        [rate, raw.ch_names, raw.get_channel_types(), sorted(raw.info["bads"])], pieces
    )
    stem = f"{Path(file).stem}-" if (file := next(iter(raw.filenames), None)) else ""
    return _RawSource(raw, digest), int(raw.n_times) / rate, stem + digest[:8]


def _array_source(signal: Any, sfreq: float | None, channels: Sequence[str] | None) -> _ArraySource:
    try:
        microvolts = np.array(signal, order="C")
    except (TypeError, ValueError):
        microvolts = np.empty(0)
    if microvolts.ndim != 2 or microvolts.dtype.kind not in "fiu" or not microvolts.size:
        raise UserError(
            f"The signal is a {type(signal).__name__} of shape {microvolts.shape}. Give an "
            "mne.io.Raw, a path, or an array of microvolts as channels x samples."
        )
    if sfreq is None or channels is None or isinstance(channels, str):
        raise UserError("An array needs sfreq, and channels with a label for each of its rows.")
    require(isinstance(sfreq, Real) and 0 < sfreq < math.inf, "sfreq", sfreq, "a number above 0")
    labels = tuple(map(str, channels))
    if len(labels) != len(microvolts):
        remedy = "Transpose it" if len(labels) == microvolts.shape[1] else "Give one for each row"
        raise UserError(
            f"The array has shape {microvolts.shape}, and there are {len(labels)} channels. "
            f"{remedy}."
        )
    if microvolts.dtype.kind != "f":
        microvolts = microvolts.astype(np.float32)
    digest = _digest([float(sfreq), labels, str(microvolts.dtype)], microvolts)
    return _ArraySource(microvolts, float(sfreq), labels, digest)


def _digest(description: object, pieces: Iterable[np.ndarray]) -> str:
    content = hashlib.sha256(repr(description).encode())
    for piece in pieces:
        content.update(np.ascontiguousarray(piece).data)
    return content.hexdigest()


def _events(name: str, seizures: Iterable[Any]) -> tuple[Event, ...]:
    try:
        events = tuple(
            item if isinstance(item, Event) else Event(*_pair(item)) for item in seizures
        )
    except (TypeError, ValueError):
        raise UserError(
            f"{name}: seizures is {seizures!r}. Give a list of (onset, offset) in seconds, such as "
            "[(750, 815)], or [] for none."
        ) from None
    for event in events:
        times = (event.onset_s, event.offset_s)
        if not (math.isfinite(sum(times)) and event.duration_s > 0):
            raise UserError(
                f"{name}: the seizure {times} does not end after it starts. Give its onset and "
                "offset, not its duration."
            )
        require(0 < event.confidence <= 1, f"{name}: a confidence", event.confidence, "in (0, 1]")
    return events


def _raters(name: str, events: Sequence[Event], named: Iterable[str]) -> tuple[str, ...]:
    named = [named] if isinstance(named, str) else named
    raters = {*map(str, named), *(event.rater for event in events)}
    # Or a seizure without one would be one more rater's, and be outvoted.
    if "" in raters and len(raters) > 1:
        raise UserError(
            f"{name} has raters, but a seizure without one. Give each as "
            "bundl_jax.Event(onset, offset, rater=...)."
        )
    return tuple(sorted(raters - {""}))


def _pair(item: Any) -> tuple[float, float]:
    if isinstance(item, str):
        raise TypeError(item)
    onset_s, offset_s = item
    return float(onset_s), float(offset_s)
