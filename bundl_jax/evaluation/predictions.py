"""What a model said about each recording, beside its labels; and the file that keeps both."""

import json
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from bundl_jax.data.labels import window_labels
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError
from bundl_jax.storage import atomic_path, check_format_version

FORMAT_VERSION = 1

_PER_WINDOW = ("probability", "mc_probability", "uncertainty", "scored")
_ARRAYS = (*_PER_WINDOW, "onset_map")


@dataclass(frozen=True, eq=False)
class RecordingPrediction:
    """One recording's unsmoothed predictions. Window `i` starts at `i * step_s`.

    Attributes:
        probability: What is scored.
        mc_probability: The mean over dropout samples.
        uncertainty: BUNDL's z, the mean entropy of those samples in bits.
        events: The given labels; their confidence may be fractional.
        clean_events: The truth, where it is known.
        scored: The windows that count in window metrics; all of them if None.
        onset_channels: Electrodes where its seizures start, where known.
        onset_map: For each of `channels`, the probability that the seizure starts there.
    """

    name: str
    subject: str
    duration_s: float
    window_s: float
    step_s: float
    probability: Float[np.ndarray, "windows"]
    mc_probability: Float[np.ndarray, "windows"]
    uncertainty: Float[np.ndarray, "windows"]
    events: tuple[Event, ...]
    clean_events: tuple[Event, ...] | None = None
    scored: Bool[np.ndarray, "windows"] | None = None
    channels: tuple[str, ...] = ()
    onset_channels: tuple[str, ...] = ()
    onset_map: Float[np.ndarray, "channels"] | None = None

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            array = getattr(self, name)
            expected = (len(self.probability if name in _PER_WINDOW else self.channels),)
            if array is not None and np.shape(array) != expected:
                raise ValueError(
                    f"{self.name}: {name} has shape {np.shape(array)}, not {expected}."
                )

    @property
    def reference_events(self) -> tuple[Event, ...]:
        """What results are measured against: the truth where it is known, else the labels."""
        return self.events if self.clean_events is None else self.clean_events

    @property
    def centres_s(self) -> Float[np.ndarray, "windows"]:
        return np.arange(len(self.probability)) * self.step_s + self.window_s / 2

    @property
    def scored_mask(self) -> Bool[np.ndarray, "windows"]:
        if self.scored is None:
            return np.ones(len(self.probability), bool)
        return np.asarray(self.scored, bool)

    def labels(self, events: Sequence[Event]) -> Float[np.ndarray, "windows"]:
        """`events` as one label for each of these windows."""
        return window_labels(events, len(self.probability), self.window_s, self.step_s)


def scored_windows(
    predictions: Sequence[RecordingPrediction],
) -> tuple[Float[np.ndarray, "windows"], Bool[np.ndarray, "windows"]]:
    """The probability of every scored window, and whether the reference calls it seizure."""
    probability, is_seizure = [np.empty(0)], [np.empty(0, bool)]
    for prediction in predictions:
        keep = prediction.scored_mask
        probability.append(prediction.probability[keep])
        is_seizure.append(prediction.labels(prediction.reference_events)[keep] >= 0.5)
    return np.concatenate(probability), np.concatenate(is_seizure)


def by_subject(predictions: Sequence[RecordingPrediction]) -> dict[str, list[RecordingPrediction]]:
    groups: dict[str, list[RecordingPrediction]] = {}
    for prediction in predictions:
        groups.setdefault(prediction.subject, []).append(prediction)
    return groups


def save_predictions(path: Path, predictions: Sequence[RecordingPrediction]) -> None:
    """Writes one .npz: a JSON header, and each kind of array joined over the recordings."""
    header = {"format_version": FORMAT_VERSION, "recordings": [_describe(p) for p in predictions]}
    text = json.dumps(header, default=lambda number: number.item())
    arrays: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8)}
    for name in _ARRAYS:
        parts = [getattr(p, name) for p in predictions if getattr(p, name) is not None]
        arrays[name] = np.concatenate(parts) if parts else np.empty(0)
    with atomic_path(Path(path)) as partial, partial.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_predictions(path: Path) -> list[RecordingPrediction]:
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            check_format_version(path, header.get("format_version"), FORMAT_VERSION)
            unread = {name: stored[name] for name in _ARRAYS}
        return [_restore(description, unread) for description in header["recordings"]]
    except UserError:
        raise
    except FileNotFoundError:
        raise UserError(f"No predictions at {path}. Run the experiment again.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise UserError(
            f"{path} is damaged, or not a predictions file of bundl-jax. Run the experiment again."
        ) from None


def _describe(prediction: RecordingPrediction) -> dict[str, Any]:
    """Its fields as JSON content, with each array replaced by its length."""
    description = {field.name: getattr(prediction, field.name) for field in fields(prediction)}
    for name, value in description.items():
        if value is not None and name in _ARRAYS:
            description[name] = len(value)
        elif value is not None and name in ("events", "clean_events"):
            description[name] = [asdict(event) for event in value]
    return description


def _restore(description: dict[str, Any], unread: dict[str, np.ndarray]) -> RecordingPrediction:
    """The inverse of `_describe`; takes its arrays off the front of `unread`."""
    for name, value in description.items():
        if value is not None and name in _ARRAYS:
            description[name], unread[name] = unread[name][:value], unread[name][value:]
        elif value is not None and name in ("events", "clean_events"):
            description[name] = tuple(Event(**event) for event in value)
        elif isinstance(value, list):
            description[name] = tuple(value)
    return RecordingPrediction(**description)
