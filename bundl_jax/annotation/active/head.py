"""A trained head: what it says about recordings, and its folder on disk."""

import functools
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float32, Int

from bundl_jax.annotation.active.pool import Embeddings, Offsets, checked_offsets, read_sequences
from bundl_jax.annotation.active.settings import HeadSettings
from bundl_jax.annotation.active.stages import Judged, LossPrediction, Waal
from bundl_jax.errors import look_up, require
from bundl_jax.methods.base import Tree
from bundl_jax.methods.focal import Focal
from bundl_jax.models.base import Mask, Signals, Variables
from bundl_jax.models.embedding_head import HeadArchitecture, LinearArchitecture
from bundl_jax.training.saved_network import NetworkFormat
from bundl_jax.training.sequences import Bounds, overlapping_sequences, predict_sequences

FORMAT_VERSION = 1

_FORMAT = NetworkFormat("head", FORMAT_VERSION, "Give a folder that Head.save wrote.")

_WINDOWS_PER_BATCH = 2048
# Yoo and Kweon train jointly for 120 of their 200 epochs.
_JOINT_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Head:
    """A classifier of embeddings.

    Attributes:
        stage_name: How it was trained: `focal`, `loss_prediction` or `waal`.
        sequence_windows: The length it was trained on; less than the settings' for short clips.
        extra: The loss predictor's or the critic's weights.
    """

    settings: HeadSettings
    stage_name: str
    features: int
    classes: int
    sequence_windows: int
    variables: Variables = field(default_factory=dict, repr=False)
    extra: Tree = field(default_factory=dict, repr=False)

    @property
    def architecture(self) -> HeadArchitecture:
        chosen = self.settings
        widths = (chosen.projection_width, chosen.lstm_width, chosen.hidden_width)
        kind = LinearArchitecture if chosen.network == "linear" else HeadArchitecture
        return kind(self.features, self.classes, widths, chosen.dropout)

    @property
    def stage(self) -> Focal:
        chosen, widths = self.settings, self.architecture.layer_widths
        focal: dict[str, Any] = {"alpha": chosen.focal_alpha, "gamma": chosen.focal_gamma}
        stages = (
            Focal(**focal),
            LossPrediction(**focal, layer_widths=widths, joint_epochs=_JOINT_SHARE * chosen.epochs),
            Waal(**focal, layer_widths=widths),
        )
        return look_up("stage", self.stage_name, {stage.name: stage for stage in stages})

    def first_weights(self, seed: int) -> tuple[Variables, Tree]:
        """`variables` and `extra` before training."""
        stage = self.stage
        extra = stage.start()[0] if isinstance(stage, Judged) else {}
        return self.architecture.init(jax.random.key(seed)), extra

    def save(self, folder: str | Path) -> None:
        """Writes a new folder, whole or not at all. It never overwrites one."""
        content = asdict(self)
        weights = {key: content.pop(key) for key in ("variables", "extra")}
        _FORMAT.save(folder, content, weights)


def load_head(folder: str | Path) -> Head:
    return _FORMAT.load(folder, _build)


def _build(content: dict[str, Any], weights: Tree) -> tuple[Head, Tree]:
    head = Head(HeadSettings(**content.pop("settings")), **content, **weights)
    for name in ("features", "classes", "sequence_windows"):
        value = content[name]
        require(isinstance(value, int) and value > 0, name, value, "a whole number above 0")
    variables, extra = jax.eval_shape(lambda: head.first_weights(0))
    return head, {"variables": variables, "extra": extra}


@dataclass(frozen=True)
class HeadPredictions:
    """Per window.

    Attributes:
        probabilities: From one pass without dropout.
        features: The classifier's input.
        samples: Probabilities with dropout, if any were asked for.
        verdict: The predicted loss (a rank, not a value) or the critic's score, if it has either.
    """

    probabilities: Float32[np.ndarray, "windows classes"]
    features: Float32[np.ndarray, "windows width"]
    samples: Float32[np.ndarray, "windows samples classes"] | None = None
    verdict: Float32[np.ndarray, "windows"] | None = None


def predict_head(
    head: Head, embeddings: Embeddings, offsets: Offsets, samples: int = 0
) -> HeadPredictions:
    """The same input always gives the same result, dropout samples included.

    A long recording is covered by overlapping sequences, and no sequence joins two recordings.
    Beyond the result, only one batch is in memory.
    """
    offsets = checked_offsets(embeddings, offsets)
    expected = f"{head.features}, as when the head was trained"
    width = embeddings.shape[1]
    require(width == head.features, "The width of the embeddings", width, expected)
    require(samples >= 0, "samples", samples, "at least 0")
    require(len(embeddings) > 0, "The number of windows", 0, "at least 1")

    length = head.sequence_windows
    sequences = np.concatenate(
        [a + overlapping_sequences(b - a, length) for a, b in pairwise(offsets) if b > a]
    )
    # One size whatever the input, so that it is compiled once.
    batch_size = max(1, _WINDOWS_PER_BATCH // length)
    predict = functools.partial(
        _predict,
        head.architecture,
        head.stage,
        samples,
        *jax.device_put((head.variables, head.extra)),
    )

    def read(starts: Bounds, stops: Bounds) -> np.ndarray:
        return read_sequences(embeddings, starts, stops, length)[0]

    return HeadPredictions(**predict_sequences(predict, read, sequences, batch_size))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _predict(
    architecture: HeadArchitecture,
    stage: Focal,
    samples: int,
    variables: Variables,
    extra: Tree,
    signals: Signals,
    mask: Mask,
    position: Int[Array, ""],
) -> dict[str, Array]:
    apply: Any = functools.partial(architecture.build().apply, variables)
    decode = functools.partial(
        apply, apply(signals, mask, False, method="encode"), mask, False, method="decode"
    )
    outputs = decode(None)
    result = {"probabilities": jax.nn.softmax(outputs.class_logits), "features": outputs.features}
    if samples:
        keys = jax.random.split(jax.random.key(position, impl="threefry2x32"), samples)
        logits = jax.vmap(lambda key: decode(key).class_logits, out_axes=2)(keys)
        result["samples"] = jax.nn.softmax(logits)
    if isinstance(stage, Judged):
        result["verdict"] = stage.verdict(outputs, extra)
    return result
