"""The same weights give the same outputs, gradients and running statistics as stock PyTorch."""

import jax
import numpy as np
import optax
import pytest

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.inference.torch_import import variables_from_state_dict
from bundl_jax.models import Architecture

torch = pytest.importorskip("torch")
torch_baseline = pytest.importorskip("scripts.torch_baseline")


def tgcn_variables(state):
    def dense(name):
        return {"kernel": state[f"{name}.weight"].squeeze().T, "bias": state[f"{name}.bias"]}

    params = {"dense0": dense("head.0"), "dense1": dense("head.2"), "classifier": dense("head.4")}
    stats = {}
    for index in range(8):
        layer, norm = f"layers.{index}", f"layers.{index}.norm"
        params[f"layer{index}"] = {
            "temporal": dense(f"{layer}.temporal"),
            "combine": dense(f"{layer}.combine"),
            "norm": {"scale": state[f"{norm}.weight"], "bias": state[f"{norm}.bias"]},
        }
        running = {"mean": state[f"{norm}.running_mean"], "var": state[f"{norm}.running_var"]}
        stats[f"layer{index}"] = {"norm": running}
    return {"params": params, "batch_stats": stats}


def spectral_variables(state):
    params = {}
    for name in {key.partition(".")[0] for key in state}:
        weight = "scale" if name.startswith("norm") else "kernel"
        params[name] = {weight: state[f"{name}.weight"].T, "bias": state[f"{name}.bias"]}
    return {"params": params, "batch_stats": {}}


def convert(name, state):
    state = {key: value.detach().numpy().astype(np.float32) for key, value in state.items()}
    own = {"tgcn": tgcn_variables, "spectral": spectral_variables}
    return own[name](state) if name in own else variables_from_state_dict(state)[1]


def assert_trees_close(ours, theirs, tolerance):
    largest = max(map(np.linalg.norm, jax.tree.leaves(theirs)), default=0)

    def compare(path, a, b):
        # The floor is for gradients that are zero in exact arithmetic, such as the key bias's.
        assert np.linalg.norm(a - b) <= tolerance * max(np.linalg.norm(b), 1e-3 * largest), path

    jax.tree.map_with_path(compare, ours, theirs)


@pytest.mark.parametrize("name", ["deepsoz", "cnn", "tgcn", "spectral"])
def test_outputs_gradients_and_statistics_equal_pytorch(name):
    """Gradients are compared in float64. In float32, one of a million values lies so near a ReLU's
    kink or a maximum's tie that a CPU's rounding picks the side, and the gradient jumps there.
    """
    torch.manual_seed(0)
    network = torch_baseline.NETWORKS[name](ELECTRODES, dropout=0.0).double()
    with torch.no_grad():
        for parameter in network.parameters():
            parameter += 0.02 * torch.randn_like(parameter)
    network.float().double()
    rng = np.random.default_rng(0)
    signals = rng.standard_normal((2, 7, 19, 200), np.float32)
    labels = rng.random((2, 7), np.float32)
    mask = np.ones((2, 7), bool)
    variables = convert(name, network.state_dict())
    architecture = Architecture(name, ELECTRODES)

    def objective(params, dtype):
        apply = architecture.build(dtype).apply
        outputs, updated = apply({**variables, "params": params}, signals, mask, True, mutable=True)
        loss = optax.sigmoid_binary_cross_entropy(outputs.logits, labels).mean()
        return loss, (updated["batch_stats"], apply(updated, signals, mask).logits)

    loss, (stats, logits) = jax.jit(objective, static_argnums=1)(variables["params"], "float32")
    with jax.enable_x64():
        wide = jax.tree.map(lambda leaf: leaf.astype(np.float64), variables["params"])
        gradient = jax.jit(jax.grad(lambda params: objective(params, "float64")[0]))
        grads = jax.device_get(gradient(wide))

    x, y = torch.from_numpy(signals).double(), torch.from_numpy(labels).double()
    torch_loss = torch_baseline.cel_loss(network, x, y)
    torch_loss.backward()
    torch_logits = network.eval()(x).diff()[..., 0].detach().numpy()
    # Our one LSTM bias stands for the sum of PyTorch's two, and has the gradient of either.
    torch_grads = {k: p.grad * ("bias_hh" not in k) for k, p in network.named_parameters()}

    assert loss == pytest.approx(torch_loss.item(), abs=1e-5)
    np.testing.assert_allclose(logits, torch_logits, atol=1e-4)
    assert_trees_close(stats, convert(name, network.state_dict())["batch_stats"], 1e-4)
    assert_trees_close(grads, convert(name, network.state_dict() | torch_grads)["params"], 2e-5)


@pytest.mark.parametrize(
    ("name", "count"), [("deepsoz", 510_458), ("cnn", 30_182), ("tgcn", 1_156_610)]
)
def test_the_baseline_has_the_published_size(name, count):
    network = torch_baseline.NETWORKS[name](ELECTRODES)
    assert sum(parameter.numel() for parameter in network.parameters()) == count
