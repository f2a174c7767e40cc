import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.models import Architecture
from bundl_jax.models.layers import hashed_dropout


def test_hashed_masks_are_independent_across_positions_windows_and_keys():
    draw = jax.jit(lambda key: hashed_dropout(jnp.ones((4, 4, 6, 200, 32)), 0.1, key))
    outputs = np.stack([draw(jax.random.key(seed)) for seed in range(2)])
    np.testing.assert_allclose(np.unique(outputs), [0, 1 / 0.9])
    dropped = outputs == 0
    assert dropped.mean() == pytest.approx(0.1, abs=0.001)
    for axis in range(dropped.ndim):
        assert (dropped & np.roll(dropped, 1, axis)).mean() == pytest.approx(0.01, abs=0.0005)
    # Masks that were too even would pass the above.
    assert dropped.sum(-1).var() == pytest.approx(32 * 0.1 * 0.9, rel=0.04)


def test_logits_and_gradients_equal_pytorch():
    torch = pytest.importorskip("torch")
    functional = torch.nn.functional
    architecture, rng = Architecture("attention_cnn", ELECTRODES[:3], 256), np.random.default_rng(0)
    variables = jax.tree.map(
        lambda leaf: rng.normal(0, 0.3, leaf.shape).astype(np.float32), architecture.shapes()
    )
    signals = rng.standard_normal((4, 1, 3, 256), np.float32)

    def ours(params):
        outputs, _ = architecture.build().apply(
            {**variables, "params": params}, signals, np.ones((4, 1), bool), True, mutable=True
        )
        return jnp.square(outputs.logits).sum(), outputs.logits[:, 0]

    grads, logits = jax.jit(jax.grad(ours, has_aux=True))(variables["params"])

    params = jax.tree.map(lambda p: torch.tensor(p).double().requires_grad_(), variables["params"])
    x = torch.tensor(signals).double().reshape(12, 1, 256)
    for layer in range(1, 12):
        conv, norm = params[f"conv{layer}"], params[f"norm{layer}"]
        x = functional.conv1d(x, conv["kernel"].permute(2, 1, 0), conv["bias"])
        x = functional.batch_norm(x, None, None, norm["scale"], norm["bias"], True).relu()
        if size := {3: 8, 6: 4, 9: 2}.get(layer):
            x = functional.avg_pool1d(x, size, 3)
    x = x.transpose(1, 2).reshape(4, 3, -1)
    scores = (x @ params["attention_hidden"]["kernel"]).tanh() @ params["attention_score"]["kernel"]
    classes = (scores.softmax(1) * x).sum(1) @ params["classifier"]["kernel"]
    expected = (classes + params["classifier"]["bias"]).diff()[:, 0]
    expected.square().sum().backward()

    np.testing.assert_allclose(logits, expected.detach(), atol=1e-4)
    for name, module in params.items():
        # Normalization removes a convolution's bias, so its gradient is only rounding.
        for kind in module.keys() - {"bias"}:
            theirs = module[kind].grad.numpy()
            assert np.linalg.norm(grads[name][kind] - theirs) < 0.01 * np.linalg.norm(theirs), name
