"""What models and methods cost: what we execute, beside the textbook count."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from bundl_jax.evaluation.flops import count_flops
from bundl_jax.methods.base import Batch, Stage, StageStart
from bundl_jax.models import LOCALIZERS, Architecture
from bundl_jax.training.step import Control, Program, initial_state


@dataclass(frozen=True)
class StepCost:
    """FLOPs of one training step on one sequence.

    Attributes:
        textbook: Of the published algorithm: a forward pass, twice that for the backward pass,
            and one more for each sample.
    """

    executed: int
    textbook: int


@functools.cache
def inference_flops(architecture: Architecture, windows: int) -> int:
    apply = architecture.build().apply
    return count_flops(apply, architecture.shapes(), *architecture.input_shapes(1, windows))


def textbook_inference_flops(architecture: Architecture, windows: int) -> int:
    """With nothing skipped; a model's localizer is the version that runs its whole layers."""
    return inference_flops(replace(architecture, localize=architecture.name in LOCALIZERS), windows)


@functools.cache
def step_cost(architecture: Architecture, stage: Stage, windows: int) -> StepCost:
    executed = count_flops(
        Program(architecture, stage).train_step, *example_step(architecture, stage, 1, windows)
    )
    return StepCost(
        executed, (3 + stage.textbook_passes) * textbook_inference_flops(architecture, windows)
    )


def example_step(
    architecture: Architecture, stage: Stage, batch_size: int, windows: int
) -> tuple[Any, Any, Any]:
    """A state, batch and control with the shapes that a step takes, all zeros but for the mask."""
    variables = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), architecture.shapes())
    labels = np.zeros((batch_size, windows), np.float32)
    start = StageStart(
        labels=labels.ravel(),
        feature_width=architecture.feature_width,
        previous_extra={},
        peers=[variables] * len(stage.peer_seeds),
        predict_training=lambda: (labels[0], labels[0]),
    )
    batch: dict[str, Any] = {
        "signals": np.zeros(architecture.input_shapes(batch_size, windows)[0].shape, np.float32),
        "mask": labels == 0,
        "counted": labels == 0,
        "labels": labels,
        "place": np.arange(labels.size, dtype=np.int32).reshape(labels.shape),
        "onset_channels": np.zeros((batch_size, len(architecture.channels)), np.float32),
        "seizure_weight": np.float32(0.5),
        "epoch": np.int32(0),
    }
    control: Any = np.uint32(0), np.zeros(2, np.int32), np.float32(1e-3), np.float32(0)
    return initial_state(variables, *stage.start(start)), Batch(**batch), Control(*control)
