"""Windows as grey images, and the random views of them that a backbone learns from."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from bundl_jax.annotation.swav.settings import SwavSettings
from bundl_jax.errors import require

Image = Float[Array, "rows columns"]
Windows = Float[Array, "batch channels samples"]
Scalar = Float[Array, ""] | float

_BLUR_SIGMA = (0.1, 2.0)
_POSTER_LEVELS = 16
_MAX_ASPECT = 4 / 3


def to_grey(signals: Float[Array, "..."]) -> Float[Array, "..."]:
    """From deviations to 0-1, with 0 at 0.5. Large waves are compressed, but never clipped."""
    return 0.5 + jnp.arctan(signals) / math.pi


def resize(grey: Float[Array, "channels samples"], size: tuple[int, int]) -> Image:
    """Each channel becomes a band of equal rows."""
    rows, columns = size[0] or grey.shape[0], size[1] or grey.shape[1]
    require(rows >= len(grey), "swav.image_size", size, f"{len(grey)} rows high or more")
    in_time = jax.image.resize(grey, (len(grey), columns), "linear")
    return jax.image.resize(in_time, (rows, columns), "nearest")


def plain_images(windows: Windows, size: tuple[int, int]) -> Float[Array, "batch rows columns"]:
    return jax.vmap(lambda grey: resize(grey, size))(to_grey(windows))


def swap_channels(grey: Image, draws: Float[Array, " rows"]) -> Image:
    return grey[jnp.argsort(draws)]


def jitter(image: Image, brightness: Scalar, contrast: Scalar) -> Image:
    """Colour jitter. Grey has no hue or saturation to change."""
    image = jnp.clip(image * brightness, 0, 1)
    mean = image.mean()
    return jnp.clip(mean + contrast * (image - mean), 0, 1)


def blur(image: Image, sigma: Scalar) -> Image:
    """A Gaussian of three pixels, along time only: neighbouring rows may be different channels."""
    side = jnp.exp(-0.5 / sigma**2)
    padded = jnp.pad(image, ((0, 0), (1, 1)), "reflect")
    return (image + side * (padded[:, :-2] + padded[:, 2:])) / (1 + 2 * side)


def invert(image: Image) -> Image:
    return 1 - image


def posterize(image: Image) -> Image:
    return jnp.minimum(jnp.floor(image * _POSTER_LEVELS), _POSTER_LEVELS - 1) / _POSTER_LEVELS


def time_crop(image: Image, side: float, position: Scalar) -> Image:
    columns = _pixels(side, image.shape[1])
    start = jnp.floor(position * (image.shape[1] - columns + 1)).astype(int)
    return jax.lax.dynamic_slice_in_dim(image, start, columns, axis=1)


def resized_crop(
    image: Image, side: float, area: Scalar, aspect: Scalar, position: Float[Array, " 2"]
) -> Image:
    """A box with `area` of the image, at `position` (0-1) of the room that it has to move in."""
    whole = jnp.array(image.shape)
    size = tuple(_pixels(side, length) for length in image.shape)
    box = whole * jnp.minimum(jnp.sqrt(area * jnp.array([1 / aspect, aspect])), 1)
    scale = jnp.array(size) / box
    shift = -position * (whole - box) * scale
    return jax.image.scale_and_translate(image, size, (0, 1), scale, shift, "linear")


def random_views(
    key: PRNGKeyArray, windows: Windows, settings: SwavSettings, count: int, large: bool
) -> Float[Array, "batch count rows columns"]:
    """`count` crops of each window, each with augmentations of its own."""
    side = settings.large_crop_side if large else settings.small_crop_side
    areas = settings.large_crop_area if large else settings.small_crop_area

    def view(grey: Image, draws: Array) -> Image:
        (swap, area, aspect), position, pixels, order = jnp.split(draws, (3, 5, 12))
        grey = jnp.where(swap < settings.swap_probability, swap_channels(grey, order), grey)
        image = resize(grey, settings.image_size)
        if settings.crop == "time":
            image = time_crop(image, side, position[1])
        else:
            ratio = _MAX_ASPECT ** _between(-1, 1, aspect)
            image = resized_crop(image, side, _between(*areas, area), ratio, position)
        return _change_pixels(image, pixels, settings)

    # One draw for everything, since each call to the generator is compiled on its own.
    draws = jax.random.uniform(key, (len(windows), count, 12 + windows.shape[1]))
    return jax.vmap(jax.vmap(view, (None, 0)))(to_grey(windows), draws)


def _change_pixels(image: Image, draws: Float[Array, " 7"], settings: SwavSettings) -> Image:
    brightness, contrast = 1 + settings.jitter_strength * _between(-1, 1, draws[:2])
    sigma = _between(*_BLUR_SIGMA, draws[2])
    changes: list[tuple[float, Callable[[Image], Image]]] = [
        (settings.jitter_probability, lambda x: jitter(x, brightness, contrast)),
        (settings.blur_probability, lambda x: blur(x, sigma)),
        (settings.invert_probability, invert),
        (settings.posterize_probability, posterize),
    ]
    for draw, (probability, change) in zip(draws[3:], changes, strict=True):
        image = jnp.where(draw < probability, change(image), image)
    return image


def _between(low: float, high: float, draw: Array) -> Array:
    return low + (high - low) * draw


def _pixels(share: float, length: int) -> int:
    return max(1, round(share * length))
