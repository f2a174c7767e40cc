"""Ways of learning from labels, by name. A new one is a file here and a line in `METHODS`."""

from collections.abc import Callable

from bundl_jax.methods.base import Stage
from bundl_jax.methods.boundary import Boundary as Boundary
from bundl_jax.methods.boundary import boundary_stages
from bundl_jax.methods.boundary import boundary_targets as boundary_targets
from bundl_jax.methods.bundl import Bundl
from bundl_jax.methods.cross_entropy import Oracle
from bundl_jax.methods.dul import Dul
from bundl_jax.methods.nal import ComplexNal, SimpleNal
from bundl_jax.methods.self_adapt import SelfAdapt
from bundl_jax.models.base import Detector

# Each takes the config section of its own name and gives the stages that follow pretraining.
METHODS: dict[str, Callable[..., tuple[Stage, ...]]] = {
    "cel": lambda: (Stage("cel"),),
    "bundl": lambda **settings: (Bundl(**settings),),
    "self_adapt": lambda **settings: (SelfAdapt(**settings),),
    "nal": lambda: (SimpleNal(), ComplexNal()),
    "dul": lambda: (Dul(),),
    "boundary": boundary_stages,
    "oracle": lambda: (Oracle(),),
}


def can_train(stages: tuple[Stage, ...], model: type[Detector]) -> bool:
    return all(stage.needs <= model.offers for stage in stages)
