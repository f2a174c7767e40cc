"""ResNet-50 without its classifier (He et al. 2015), in torchvision's layout, channel-last."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from bundl_jax.models.layers import BatchNorm, uniform

_BLOCKS_PER_STAGE = (3, 4, 6, 3)
_STEM_WIDTH = 64
_EXPANSION = 4

Maps = Float[Array, "batch rows columns features"]


class _NormalizedConv(nn.Module):
    features: int
    size: int
    stride: int = 1

    @nn.compact
    def __call__(self, x: Maps, train: bool) -> Maps:
        x = nn.Conv(
            self.features,
            (self.size, self.size),
            self.stride,
            padding=self.size // 2,
            use_bias=False,
            # He's variance, 2 / fan-out.
            kernel_init=uniform(self.size**2 * self.features // 6),
            name="conv",
        )(x)
        return BatchNorm(name="norm")(x, jnp.array(True), train)


class _Bottleneck(nn.Module):
    width: int
    stride: int

    @nn.compact
    def __call__(self, x: Maps, train: bool) -> Maps:
        features = _EXPANSION * self.width
        y = nn.relu(_NormalizedConv(self.width, 1, name="reduce")(x, train))
        y = nn.relu(_NormalizedConv(self.width, 3, self.stride, name="spatial")(y, train))
        y = _NormalizedConv(features, 1, name="expand")(y, train)
        if x.shape != y.shape:
            x = _NormalizedConv(features, 1, self.stride, name="shortcut")(x, train)
        return nn.relu(x + y)


class ResNet50(nn.Module):
    """2048 features of a grey image, which enters as three identical colour planes."""

    @nn.compact
    def __call__(
        self, images: Float[Array, "batch rows columns"], train: bool = False
    ) -> Float[Array, "batch 2048"]:
        x = jnp.repeat(images[..., None], 3, axis=-1)
        x = nn.relu(_NormalizedConv(_STEM_WIDTH, 7, 2, name="stem")(x, train))
        x = nn.max_pool(x, (3, 3), (2, 2), ((1, 1), (1, 1)))
        for stage, blocks in enumerate(_BLOCKS_PER_STAGE):
            for block in range(blocks):
                stride = 2 if stage and not block else 1
                name = f"stage{stage}_block{block}"
                x = _Bottleneck(_STEM_WIDTH * 2**stage, stride, name=name)(x, train)
        return x.mean((1, 2))
