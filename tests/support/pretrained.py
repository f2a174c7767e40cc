"""A stand-in for the network that the simulator pretrains, which would take minutes."""

import jax
import numpy as np

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.inference import SavedModel
from bundl_jax.models import Architecture
from bundl_jax.sweep.configs.recommended import PREPROCESSING
from bundl_jax.sweep.simulator_start import SimulatorStart


def stand_in(monkeypatch):
    """Returns `spectral` with random weights, and a list of the starts that asked for it."""
    settings, rng = Preprocessing(**PREPROCESSING), np.random.default_rng(0)
    architecture = Architecture("spectral", settings.channels, settings.window_samples)
    variables = jax.tree.map(
        lambda x: rng.normal(0, x.shape[0] ** -0.5, x.shape).astype(np.float32),
        architecture.shapes(),
    )
    model, asked = SavedModel(architecture, variables, settings), []
    monkeypatch.setattr(SimulatorStart, "_from_cache", lambda start: asked.append(start) or model)
    return model, asked
