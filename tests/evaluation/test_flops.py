import json

import jax
import numpy as np
import pytest

from bundl_jax.cli.main import main
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.evaluation.costs import inference_flops, step_cost, textbook_inference_flops
from bundl_jax.evaluation.flops import count_flops
from bundl_jax.methods.base import Stage
from bundl_jax.models import Architecture
from bundl_jax.models.layers import Conv, Dense
from bundl_jax.models.lstm import BiLSTM

X = np.zeros((2, 16, 7), np.float32)


def forward_and_backward(module, *inputs):
    variables = jax.eval_shape(module.init, jax.random.key(0), *inputs)
    gradient = jax.value_and_grad(lambda v, *x: (module.apply(v, *x) ** 2).sum(), (0, 1))
    return count_flops(module.apply, variables, *inputs), count_flops(gradient, variables, *inputs)


def test_a_dense_layer():
    by_hand = 2 * (2 * 16) * 7 * 5
    assert forward_and_backward(Dense(5), X) == (by_hand, 3 * by_hand)


@pytest.mark.parametrize("fold", [1, 8])
def test_a_convolution(fold):
    by_hand = 2 * (2 * 16) * 3 * 7 * 5
    assert forward_and_backward(Conv(5, (3,), fold=fold), X) == (by_hand, 3 * by_hand)


def test_an_lstm_is_counted_at_every_step():
    per_feature = 2 * (2 * 16) * 2 * (4 * 5)
    forward, both = forward_and_backward(BiLSTM(5), X, np.ones((2, 16), bool))
    assert forward == per_feature * (7 + 5)
    # The backward pass computes the gates again instead of storing them.
    assert both == 3 * forward + per_feature * 5


def test_dead_work_is_left_out_and_a_while_loop_is_refused():
    square = np.eye(3, dtype=np.float32)
    assert count_flops(lambda x: (x @ x, x @ x.T)[0], square) == 54
    with pytest.raises(ValueError, match="while loop"):
        count_flops(lambda x: jax.lax.while_loop(lambda y: y.sum() < 9, lambda y: y @ y, x), square)


@pytest.mark.parametrize("name", ["deepsoz", "cnn", "tgcn"])
def test_counts_agree_with_pytorchs_counter(name):
    torch = pytest.importorskip("torch")
    from torch.nn.attention import SDPBackend, sdpa_kernel
    from torch.utils.flop_counter import FlopCounterMode

    from scripts import torch_baseline

    network, signals = torch_baseline.NETWORKS[name](ELECTRODES), torch.zeros(1, 8, 19, 200)
    # Its counter cannot see into the fused LSTM and attention kernels.
    with torch.backends.mkldnn.flags(enabled=False), sdpa_kernel(SDPBackend.MATH):
        with FlopCounterMode(display=False) as forward:
            network(signals)
        with FlopCounterMode(display=False) as step:
            torch_baseline.cel_loss(network, signals, torch.ones(1, 8)).backward()

    architecture = Architecture(name, ELECTRODES)
    assert textbook_inference_flops(architecture, 8) == pytest.approx(
        forward.get_total_flops(), rel=0.01
    )
    cost = step_cost(architecture, Stage("cel"), 8)
    counted = cost.textbook if name == "deepsoz" else cost.executed
    assert counted == pytest.approx(step.get_total_flops(), rel=0.1)


def test_the_short_path_skips_nine_tenths_of_deepsoz():
    architecture = Architecture("deepsoz", ELECTRODES)
    assert 10 * inference_flops(architecture, 600) < textbook_inference_flops(architecture, 600)


def test_the_command_shows_that_bundl_costs_the_cnn_next_to_nothing(capsys):
    main(["flops", "--model=cnn", "--json", "--recordings=10", "--epochs=2"])
    rows = {row["method"]: row for row in json.loads(capsys.readouterr().out)}
    cel, bundl = rows["cel"], rows["bundl"]
    assert "dul" not in rows and cel["parameters"] == 29_862
    assert bundl["step_flops"] - cel["step_flops"] == 10 * 600 * 2 * 40 * 2
    assert bundl["textbook_step_flops"] == 13 * bundl["inference_flops"]
    assert cel["protocol_tflops"] == pytest.approx(2 * 10 * 2 * cel["step_flops"] / 1e12)
    main(["flops", "--model=cnn"])
    assert "29,862" in capsys.readouterr().out
