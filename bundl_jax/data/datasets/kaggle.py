"""The clips of Kaggle's 2014 seizure detection challenge: a MATLAB file for each second."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
import scipy.io

from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.files import Files, by_stem
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.edf import file_identity
from bundl_jax.data.montages import AS_RECORDED
from bundl_jax.data.recording import Event, Recording, Signal
from bundl_jax.data.signals import open_array
from bundl_jax.errors import UserError

_CLIP = r"(?P<subject>.+)_(?P<kind>ictal|interictal|test)_segment_\d+\.mat"
_CLIP_S = 1.0
# A second at 399.61 Hz is stored as 400 samples.
_SPARE_SAMPLES = 1.5


@dataclass(frozen=True)
class ClipSource:
    """The `SignalSource` of one clip. Its rate is its number of samples, so that it lasts 1 s."""

    path: Path

    def identity(self) -> dict[str, Any]:
        return file_identity(self.path)

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        content = _load(self.path, "data", "freq", "channels")
        data = content.get("data")
        if not (_is_numeric(data) and data.ndim == 2 and data.size):
            raise UserError(
                f"{self.path} has no channels x samples array named 'data'. Download it again."
            )
        n_channels, n_samples = data.shape
        sfreq = _number(content.get("freq", np.array(n_samples)))
        if not abs(sfreq * _CLIP_S - n_samples) < _SPARE_SAMPLES:
            raise UserError(
                f"{self.path} holds {n_samples} samples a channel at {sfreq:g} Hz, which is not "
                f"{_CLIP_S:g} s. Use the clips of the seizure detection challenge as published."
            )
        labels = _texts(content.get("channels"))
        if len(labels) != n_channels:
            labels = [str(number) for number in range(1, n_channels + 1)]
        # Named by subject, so that a montage that does not fit is one error and not thousands.
        name = f"A clip of {_parse_name(self.path)[0]} in {self.path.parent}"
        return open_array(
            name, labels, data.astype(float), n_samples / _CLIP_S, montage, interpolate
        )


def recognises(files: Files) -> bool:
    return bool(files.named(_CLIP))


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    """Opens only the seizure clips, for their latency, and one clip of each subject."""
    clips = by_stem(files.named(_CLIP)).values()
    counts: dict[str, int] = {}
    for path in clips:
        subject, kind = _parse_name(path)
        source = ClipSource(path)
        corpus.keep(
            Recording(
                path.stem,
                subject,
                _CLIP_S,
                events=(Event(0.0, _CLIP_S),) if kind == "ictal" else (),
                source=source,
                is_labelled=kind != "test",
                latency_s=_latency_s(path) if kind == "ictal" else None,
            )
        )
        if kind == "test":
            corpus.note("Test clips, which have no labels", path.stem)
        if subject not in counts:
            try:
                counts[subject] = len(source.open(AS_RECORDED).channels)
            except UserError as error:
                corpus.warn(str(error))
    for path in sorted(set(files.named(r".*\.mat")).difference(clips)):
        corpus.note("MATLAB files left out, since they are not named like clips", path.name)
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{subject} has {count}" for subject, count in counts.items())
        corpus.warn(
            f"The subjects' numbers of channels differ ({listed}), and a model takes one number. "
            "Link the folders of those that belong together into a folder of their own."
        )


def _parse_name(path: Path) -> tuple[str, str]:
    """The subject, and `ictal`, `interictal` or `test`."""
    match = re.fullmatch(_CLIP, path.name, re.IGNORECASE)
    assert match
    return match["subject"].capitalize(), match["kind"].lower()


def _latency_s(path: Path) -> float:
    latency_s = _number(_load(path, "latency").get("latency"))
    if not 0 <= latency_s < math.inf:
        raise UserError(
            f"{path} is a seizure clip without a valid 'latency' (seconds since the onset). "
            "Download it again."
        )
    return latency_s


def _load(path: Path, *variables: str) -> dict[str, Any]:
    try:
        return scipy.io.loadmat(path, variable_names=variables)
    except Exception as error:  # SciPy lets many kinds through for a damaged file.
        raise UserError(f"Cannot read {path} ({error}). Download it again.") from None


def _is_numeric(value: Any) -> TypeGuard[np.ndarray]:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf"


def _number(value: Any) -> float:
    """NaN for anything but a single number."""
    return float(value.item()) if _is_numeric(value) and value.size == 1 else math.nan


def _texts(value: Any) -> list[str]:
    """The strings in a MATLAB struct, cell array or character matrix, in order."""
    if isinstance(value, str):
        return [value.strip()]
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    is_nested = isinstance(value, list | tuple)
    return [text for item in value for text in _texts(item)] if is_nested else []
