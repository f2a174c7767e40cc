"""Saved models and what one does with them."""

from bundl_jax.inference.detection import Detection, predict
from bundl_jax.inference.saved_model import SavedModel, load_model

__all__ = ["Detection", "SavedModel", "load_model", "predict"]
