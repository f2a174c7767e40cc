"""Train EEG seizure detectors on imperfect labels."""

import importlib
from typing import TYPE_CHECKING, Any

from bundl_jax import aliases

if TYPE_CHECKING:
    from bundl_jax.methods.losses import bundl_loss, clean_label_posterior, mc_dropout

__all__ = ["bundl_loss", "clean_label_posterior", "mc_dropout"]

aliases.install(__name__)


def __getattr__(name: str) -> Any:
    # On first use, so that reading files or scoring them does not wait for JAX.
    if name in __all__:
        return getattr(importlib.import_module("bundl_jax.methods.losses"), name)
    raise AttributeError(f"module 'bundl_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
