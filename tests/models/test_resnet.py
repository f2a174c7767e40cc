import jax
import numpy as np
import pytest

from bundl_jax.models.resnet import ResNet50


def shapes_at(size):
    images = jax.ShapeDtypeStruct((2, size, size), np.float32)
    return jax.eval_shape(ResNet50().init_with_output, jax.random.key(0), images)


def test_it_has_the_standard_parameters_and_features():
    features, variables = shapes_at(256)
    assert features.shape == (2, 2048)
    assert sum(leaf.size for leaf in jax.tree.leaves(variables["params"])) == 23_508_032
    assert len(jax.tree.leaves(variables["params"])) == 3 * 53


def test_it_matches_the_standard_layout_in_pytorch():
    torch = pytest.importorskip("torch")
    functional = torch.nn.functional
    rng = np.random.default_rng(0)

    def draw(leaf):
        values = rng.random(leaf.shape, np.float32) - 0.5
        return values * float(np.prod(leaf.shape[:3]) / 12) ** -0.5 if leaf.ndim == 4 else values

    variables = jax.tree_util.tree_map_with_path(
        lambda path, leaf: draw(leaf) + (path[-1].key in ("scale", "var")), shapes_at(256)[1]
    )
    images = rng.random((1, 64, 48), np.float32)

    def unit(x, *path, stride=1):
        params, stats = variables["params"], variables["batch_stats"]
        for name in path:
            params, stats = params[name], stats[name]
        kernel = torch.from_numpy(params["conv"]["kernel"]).permute(3, 2, 0, 1)
        norm = params["norm"] | stats["norm"]
        x = functional.conv2d(x, kernel, stride=stride, padding=kernel.shape[-1] // 2)
        order = ("mean", "var", "scale", "bias")
        return functional.batch_norm(x, *(torch.from_numpy(norm[name]) for name in order))

    x = unit(torch.from_numpy(images).expand(1, 3, -1, -1), "stem", stride=2).relu()
    x = functional.max_pool2d(x, 3, 2, 1)
    for stage, strides in enumerate([(1, 1, 1), (2, 1, 1, 1), (2, 1, 1, 1, 1, 1), (2, 1, 1)]):
        for block, stride in enumerate(strides):
            name = f"stage{stage}_block{block}"
            y = unit(unit(x, name, "reduce").relu(), name, "spatial", stride=stride).relu()
            shortcut = x if block else unit(x, name, "shortcut", stride=stride)
            x = (shortcut + unit(y, name, "expand")).relu()
    assert x.shape == (1, 2048, 2, 2)
    found = jax.jit(ResNet50().apply)(variables, images)
    np.testing.assert_allclose(found, x.mean((2, 3)), rtol=1e-3, atol=1e-3)
