"""A trained detector with all that is needed to use it: one folder, JSON and orbax weights."""

from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bundl_jax.data.cache import PreparedRecording
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError, require
from bundl_jax.evaluation.calibration import apply_temperature
from bundl_jax.models import Architecture
from bundl_jax.models.base import Variables
from bundl_jax.training.prediction import WindowPredictions, predict_windows
from bundl_jax.training.saved_network import NetworkFormat

FORMAT_VERSION = 1

_FORMAT = NetworkFormat(
    "model",
    FORMAT_VERSION,
    "Give a folder from the model_path column of results.csv, or one made by `bundl train --fit` "
    "or `bundl import-torch`.",
)


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A detector.

    Attributes:
        sequence_windows: How many consecutive windows the network sees at once.
        smoothing_s: Of the moving average that comes before `threshold`.
        samples: Dropout samples, for the uncertainty.
        average_samples: Whether the probability is their mean, and not one pass without dropout.
        temperature: Divides the probability's log-odds.
        typical_deviation_uv: The median scale of its training subjects, if it was trained with one
            scale per subject; it steadies the scale of a short recording.
        origin: How it was made, for people to read.
    """

    architecture: Architecture
    variables: Variables = field(repr=False)
    preprocessing: Preprocessing
    sequence_windows: int = 600
    smoothing_s: float = 0.0
    threshold: float = 0.5
    samples: int = 10
    average_samples: bool = False
    temperature: float = 1.0
    typical_deviation_uv: float | None = None
    origin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require(0 <= self.threshold <= 1, "threshold", self.threshold, "between 0 and 1")
        require(self.smoothing_s >= 0, "smoothing_s", self.smoothing_s, "at least 0")
        typical = self.typical_deviation_uv
        require(typical is None or typical > 0, "typical_deviation_uv", typical, "above 0, or null")
        for name in ("sequence_windows", "samples", "temperature"):
            require(getattr(self, name) > 0, name, getattr(self, name), "above 0")

    def predict_windows(
        self, prepared: PreparedRecording, *, uncertainty: bool = True, dropout_chunk: int = 0
    ) -> WindowPredictions:
        """Unsmoothed. Without `uncertainty`, it samples only if the probability needs it."""
        found = predict_windows(
            self.architecture,
            self.variables,
            prepared,
            self.sequence_windows,
            samples=self.samples if uncertainty or self.average_samples else 0,
            dropout_chunk=dropout_chunk,
        )
        probability = found.mc_probability if self.average_samples else found.probability
        assert probability is not None
        if self.temperature != 1:
            probability = apply_temperature(probability, self.temperature).astype(np.float32)
        return replace(found, probability=probability)

    def save(self, folder: str | Path) -> None:
        """Writes a new folder, whole or not at all. It never overwrites one."""
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "variables"}
        content |= {name: asdict(content[name]) for name in ("architecture", "preprocessing")}
        _FORMAT.save(folder, content, self.variables)


def load_model(folder: str | Path) -> SavedModel:
    """It imports no code: a network that is not built in must have been registered."""
    return _FORMAT.load(folder, _build)


def _build(content: dict[str, Any], variables: Variables) -> tuple[SavedModel, Variables]:
    described = content.pop("architecture")
    architecture = Architecture(**{**described, "channels": tuple(described["channels"])})
    preprocessing = Preprocessing(**content.pop("preprocessing"))
    if architecture.channels != preprocessing.channels:
        raise UserError("the network's channels do not fit its montage.")
    return SavedModel(architecture, variables, preprocessing, **content), architecture.shapes()
