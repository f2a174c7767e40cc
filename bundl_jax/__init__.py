"""Train EEG seizure detectors on imperfect labels. docs/api.md has examples."""

import importlib
from typing import TYPE_CHECKING, Any

from bundl_jax import aliases

if TYPE_CHECKING:
    from bundl_jax.data.in_memory import recording as recording
    from bundl_jax.data.recording import Event as Event
    from bundl_jax.errors import UserError as UserError
    from bundl_jax.inference import load_model as load_model
    from bundl_jax.inference import predict as predict
    from bundl_jax.methods import boundary_targets as boundary_targets
    from bundl_jax.methods.losses import bundl_loss as bundl_loss
    from bundl_jax.methods.losses import clean_label_posterior as clean_label_posterior
    from bundl_jax.methods.losses import mc_dropout as mc_dropout
    from bundl_jax.models import register_model as register_model
    from bundl_jax.sweep.api import cross_validate as cross_validate
    from bundl_jax.sweep.api import fit as fit
    from bundl_jax.sweep.configs import get_config as get_config

__version__ = "0.1.0"

_MODULES = {
    "Event": "data.recording",
    "UserError": "errors",
    "boundary_targets": "methods",
    "bundl_loss": "methods.losses",
    "clean_label_posterior": "methods.losses",
    "cross_validate": "sweep.api",
    "fit": "sweep.api",
    "get_config": "sweep.configs",
    "load_model": "inference",
    "mc_dropout": "methods.losses",
    "predict": "inference",
    "recording": "data.in_memory",
    "register_model": "models",
}
__all__ = list(_MODULES)

aliases.install(__name__)


def __getattr__(name: str) -> Any:
    # On first use, so that reading files or scoring them does not wait for JAX.
    if name in _MODULES:
        return getattr(importlib.import_module(f"bundl_jax.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'bundl_jax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
