"""How patches of cortex, and things outside the brain, show at the electrodes."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from bundl_jax.data.derivation import derive
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.simulation.clinical.waves import Rng
from bundl_jax.simulation.head_model import LeadField

# A direction from the head's centre: to the right, the front and the top.
Place = Float[np.ndarray, "3"]
Field = Float[np.ndarray, "electrodes"]

OCCIPITAL, VERTEX, FRONTAL = np.array([[0.0, -1.0, 0.2], [0.0, 0.0, 1.0], [0.0, 0.8, 0.6]])
RIGHT_CENTRAL, RIGHT_TEMPORAL = np.array([[0.7, 0.0, 0.7], [1.0, 0.1, 0.0]])

_MOSAIC_PATCHES = 150
_BANANA = derive("The simulator", ELECTRODES, "double_banana")


@dataclass(frozen=True, eq=False)
class Scalp:
    lead_field: LeadField

    def patch(self, place: Place, radius: float) -> Field:
        """The field of the cortex around `place`, scaled to one in its largest bipolar channel.

        Args:
            radius: As a share of the brain's; 0.15 is a few gyri, and 1 most of a hemisphere.
        """
        distances = np.linalg.norm(self._places - _unit(place), axis=1)
        field = self.lead_field.gain @ np.exp(-0.5 * (distances - distances.min()) ** 2 / radius**2)
        return field / np.abs(bipolar(field)).max()

    @functools.cached_property
    def mosaic(self) -> Float[np.ndarray, "electrodes patches"]:
        """Small and large patches all over the cortex."""
        radii = np.resize([0.1, 0.2, 0.4], _MOSAIC_PATCHES)
        return np.stack(list(map(self.patch, self._places[:_MOSAIC_PATCHES], radii)), axis=1)

    @functools.cached_property
    def _places(self) -> Float[np.ndarray, "dipoles 3"]:
        return _unit(self.lead_field.positions)


def bipolar(fields: Float[np.ndarray, "electrodes ..."]) -> Float[np.ndarray, "channels ..."]:
    """In the double banana, where amplitudes do not depend on a reference."""
    return _BANANA.weights @ fields[list(_BANANA.picks)]


def anywhere(rng: Rng) -> Place:
    x, y, z = rng.standard_normal(3)
    return _unit(np.array([x, y, abs(z)]))


def near(rng: Rng, place: Place, distance: float) -> Place:
    x, y, z = _unit(place) + distance * rng.standard_normal(3)
    return _unit(np.array([x, y, max(z, 0.0)]))


def mirrored(place: Place) -> Place:
    return place * [-1, 1, 1]


def either_side(rng: Rng, place: Place) -> Place:
    return place if rng.random() < 0.5 else mirrored(place)


def at_electrodes(**gains: float) -> Field:
    return np.array([gains.get(name, 0.0) for name in ELECTRODES])


def _unit(vectors: Float[np.ndarray, "... 3"]) -> Float[np.ndarray, "... 3"]:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
