"""The settings of SwAV pretraining."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, get_args

import flax.linen as nn

from bundl_jax.annotation.swav.small_network import SmallNetwork
from bundl_jax.errors import require, require_choice
from bundl_jax.models.resnet import ResNet50

BACKBONES: dict[str, type[nn.Module]] = {"resnet50": ResNet50, "small": SmallNetwork}

_LEAST = {
    "large_crops": 1,
    "small_crops": 0,
    "projection_hidden": 1,
    "projection_size": 1,
    "prototypes": 2,
    "frozen_prototype_epochs": 0,
    "queue_size": 0,
    "queue_from_epoch": 0,
    "sinkhorn_iterations": 1,
    "batch_size": 2,
    "epochs": 1,
    "windows_per_epoch": 0,
}
_SHARES = (
    "swap_probability",
    "jitter_probability",
    "jitter_strength",
    "blur_probability",
    "invert_probability",
    "posterize_probability",
)


@dataclass(frozen=True)
class SwavSettings:
    """The defaults are those of Xu et al. 2025, and of Caron et al. 2020 where they are silent.

    Attributes:
        image_size: Rows and columns; a 0 keeps the window's channels, or its samples.
        crop: `resized` stretches a random box of the image to the crop's size. `time` cuts a
            stretch of time from all rows and keeps its scale, and so its frequencies.
        large_crops, small_crops: Views of each window. Only the large ones give targets.
        large_crop_side, small_crop_side: The crop's size, as a share of the image's side.
        large_crop_area, small_crop_area: The least and greatest share of the image in a `resized`
            crop's box.
        jitter_strength: Brightness and contrast are multiplied by 1 plus or minus up to this.
        queue_size: Earlier windows that share in the assignment, from `queue_from_epoch` on.
            Epochs count from 0.
        epsilon: The smoothness of the assignments.
        learning_rate: Adam's at the start; it falls to 0 along a cosine.
        windows_per_epoch: Drawn anew for each epoch; 0 for all.
    """

    backbone: str = "resnet50"
    image_size: tuple[int, int] = (256, 256)
    crop: str = "resized"
    large_crops: int = 2
    small_crops: int = 6
    large_crop_side: float = 224 / 256
    small_crop_side: float = 96 / 256
    large_crop_area: tuple[float, float] = (0.14, 1.0)
    small_crop_area: tuple[float, float] = (0.05, 0.14)
    swap_probability: float = 1.0
    jitter_probability: float = 0.5
    jitter_strength: float = 0.2
    blur_probability: float = 0.5
    invert_probability: float = 0.2
    posterize_probability: float = 0.2
    projection_hidden: int = 2048
    projection_size: int = 128
    prototypes: int = 2048
    frozen_prototype_epochs: int = 1
    queue_size: int = 512
    queue_from_epoch: int = 80
    temperature: float = 0.1
    epsilon: float = 0.05
    sinkhorn_iterations: int = 3
    learning_rate: float = 1e-3
    batch_size: int = 340
    epochs: int = 150
    windows_per_epoch: int = 0

    def __post_init__(self) -> None:
        require_choice("swav.backbone", self.backbone, tuple(BACKBONES))
        require_choice("swav.crop", self.crop, ("resized", "time"))
        for field in fields(self):
            if field.type is not str:
                value = _typed(field.name, getattr(self, field.name), field.type)
                object.__setattr__(self, field.name, value)
        for name, least in _LEAST.items():
            self._require(name, getattr(self, name) >= least, f"at least {least}")
        for name in _SHARES:
            self._require(name, 0 <= getattr(self, name) <= 1, "between 0 and 1")
        for name in ("temperature", "epsilon", "learning_rate"):
            self._require(name, getattr(self, name) > 0, "above 0")
        for name in ("large_crop_side", "small_crop_side"):
            self._require(name, 0 < getattr(self, name) <= 1, "above 0 and at most 1")
        for name in ("large_crop_area", "small_crop_area"):
            least_area, most_area = getattr(self, name)
            self._require(name, 0 < least_area <= most_area <= 1, "rising, above 0 and at most 1")
        self._require("image_size", min(self.image_size) >= 0, "at least 0 on both sides")
        views = self.large_crops + self.small_crops
        self._require("small_crops", views >= 2, "at least 1 when there is only one large crop")
        self._require("windows_per_epoch", self.windows_per_epoch != 1, "at least 2, or 0 for all")

    def _require(self, name: str, holds: bool, expected: str) -> None:
        require(holds, f"swav.{name}", getattr(self, name), expected)


def _typed(name: str, value: Any, kind: Any) -> Any:
    """As exactly `kind`, so that settings from JSON or NumPy are equal, and hash."""
    if parts := get_args(kind):
        is_pair = isinstance(value, tuple | list) and len(value) == len(parts)
        require(is_pair, f"swav.{name}", value, "two numbers")
        return tuple(_typed(name, *part) for part in zip(value, parts, strict=True))
    is_number = isinstance(value, Integral if kind is int else Real) and math.isfinite(value)
    require(is_number, f"swav.{name}", value, "a whole number" if kind is int else "a number")
    return kind(value)


SMALL = SwavSettings(
    backbone="small",
    image_size=(0, 0),
    crop="time",
    small_crops=2,
    large_crop_side=0.512,
    small_crop_side=0.256,
    projection_hidden=256,
    projection_size=64,
    prototypes=128,
    queue_from_epoch=5,
    learning_rate=3e-3,
    batch_size=128,
    epochs=10,
)
