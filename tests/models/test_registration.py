import inspect
import re
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bundl_jax.cli.main import main
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError
from bundl_jax.inference import SavedModel, load_model
from bundl_jax.models import MODELS, Architecture, Detector, Outputs, register_model
from tests.support.tiny import Tiny


class Plain(nn.Module):
    width: int = 4

    @nn.compact
    def __call__(self, x, train):
        x = nn.BatchNorm(use_running_average=not train)(jnp.log(x.var(-1) + 1e-3))
        x = nn.Dropout(0.5, deterministic=not train)(nn.Dense(self.width)(x))
        return nn.Dense(1)(x)


class Sequential(nn.Module):
    @nn.compact
    def __call__(self, x, mask, deterministic=True):
        x = nn.RNN(nn.GRUCell(3), reverse=True, keep_order=True)(x.std(-1), seq_lengths=mask.sum(1))
        x = nn.MultiHeadAttention(1, dropout_rate=0.1, deterministic=deterministic)(x)
        return nn.Dense(2)(x), x


@pytest.fixture(autouse=True)
def forget_registrations():
    before = set(MODELS)
    yield
    for name in set(MODELS) - before:
        del MODELS[name]


def registered(network, **fields):
    register_model("mine", network)
    return Architecture("mine", ELECTRODES, **fields)


@pytest.fixture
def signals():
    return np.random.default_rng(0).standard_normal((2, 5, 19, 200), np.float32)


def test_a_plain_module_gives_its_own_logits_and_statistics_without_the_padding(signals):
    architecture = registered(Plain)
    variables = architecture.init(jax.random.key(0))
    own = {kind: tree["network"] for kind, tree in variables.items()}
    mask = np.arange(5) < np.array([[5], [2]])
    apply = architecture.build().apply

    logits = apply(variables, signals, mask).logits
    np.testing.assert_allclose(logits[mask], Plain().apply(own, signals[mask], False)[:, 0], 1e-4)

    key = jax.random.key(1)
    _, found = apply(variables, signals, mask, True, key, mutable=["batch_stats"])
    _, expected = Plain().apply(own, signals[mask], True, rngs=key, mutable=["batch_stats"])
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6),
        found["batch_stats"]["network"],
        expected["batch_stats"],
    )


@pytest.mark.parametrize(("dropout", "varies"), [(None, True), (0.0, False)])
def test_dropout_is_sampled_outside_training(signals, dropout, varies):
    architecture = registered(Plain, dropout=dropout)
    network = architecture.build().bind(architecture.init(jax.random.key(0)))
    mask = np.ones((2, 5), bool)
    first, second = (network(signals, mask, False, jax.random.key(n)).logits for n in (1, 2))
    assert (first != second).any() == varies


def test_a_module_with_a_mask_gets_sequences_and_may_return_features():
    assert registered(Sequential).feature_width() == 3
    assert not MODELS["mine"].windows_at_once


def test_registering_again_leaves_nothing_of_the_first_network():
    assert registered(Plain).count_parameters() == 2 * 19 + 20 * 4 + 5
    assert registered(Plain(width=1)).count_parameters() == 2 * 19 + 20 + 2


def module(call):
    return type("Mine", (nn.Module,), {"__call__": nn.compact(call)})


def detector(decode):
    return type("Mine", (Detector,), {"decode": nn.compact(decode)})


class NeedsWidth(nn.Module):
    width: int


@pytest.mark.parametrize(
    ("name", "network", "message"),
    [
        ("cnn", Plain, "built-in"),
        ("../mine", Plain, "letters, digits"),
        ("mine", lambda x: x, "no flax.linen.Module"),
        ("mine", NeedsWidth, r"width.*an instance: NeedsWidth\("),
        ("mine", NeedsWidth(1), "must define __call__"),
        ("mine", Detector, "must define decode"),
        ("mine", Tiny(ELECTRODES), "not an instance"),
        ("mine", module(lambda self, x, rate: x), "needs 'rate'"),
        ("mine", module(lambda self, x: nn.Dense(1)(x)), r"returns \(21, 19, 1\)"),
        ("mine", module(lambda self, x: x.mean((1, 2))), "no parameters"),
        ("mine", module(lambda self, x: x.mistyped), "AttributeError"),
        ("mine", detector(lambda self, x, *_: nn.Dense(1)(x)), "must return .*Outputs"),
        ("mine", detector(lambda self, x, *_: Outputs(nn.Dense(1)(x), x)), r"\[batch, windows\]"),
    ],
)
def test_what_cannot_work_is_refused(name, network, message):
    before = dict(MODELS)
    with pytest.raises(UserError, match=message):
        register_model(name, network)
    assert before == MODELS


def test_a_network_for_one_size_is_refused_only_on_another():
    register_model("mine", module(lambda self, x: nn.Dense(1)(x.reshape(len(x), 2 * 50))))
    assert Architecture("mine", ("1", "2"), 50).count_parameters() == 101
    with pytest.raises(UserError, match="on 19 channels of 200 samples"):
        Architecture("mine", ELECTRODES)


@pytest.fixture
def saved(tmp_path):
    architecture = registered(Plain)
    model = SavedModel(architecture, architecture.init(jax.random.key(0)), Preprocessing())
    model.save(tmp_path / "model")
    del MODELS["mine"]
    return tmp_path / "model"


def test_a_saved_model_says_what_to_register(saved):
    with pytest.raises(UserError, match=r"register_model\('mine'.*--import") as refusal:
        load_model(saved)
    assert "damaged" not in str(refusal.value)
    register_model("mine", Plain(width=2))
    with pytest.raises(UserError, match="do not fit"):
        load_model(saved)


@pytest.mark.parametrize("flags", [["--import", "lab_networks"], ["--import=lab_networks.py"]])
def test_the_command_imports_only_the_module_that_it_is_given(
    saved, tmp_path, monkeypatch, capsys, flags
):
    import edfio

    noise = np.random.default_rng(0).normal(0, 20, (19, 2000))
    channels = [edfio.EdfSignal(x, 200, label=n) for n, x in zip(ELECTRODES, noise, strict=True)]
    edfio.Edf(channels).write(tmp_path / "a.edf")
    (tmp_path / "lab_networks.py").write_text(
        "import flax.linen as nn\nimport jax.numpy as jnp\n"
        f"from bundl_jax.models import register_model\n{inspect.getsource(Plain)}"
        "register_model('mine', Plain)\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    command = ["predict", "model", "a.edf", "--out", "out"]
    for wrong, message in [([], "--import"), (["--import", "absent"], "no module or file absent")]:
        with pytest.raises(SystemExit, match="2"):
            main([*wrong, *command])
        assert message in capsys.readouterr().err

    main([*flags, *command])
    del sys.modules["lab_networks"]
    assert len((tmp_path / "out" / "a_probabilities.csv").read_text().splitlines()) == 1 + 10


def test_the_manual_s_examples_run():
    page = (Path(__file__).parents[2] / "docs" / "networks.md").read_text()
    names = {"__name__": __name__}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert Architecture("small_cnn", ELECTRODES).count_parameters() == (9 * 19 + 1 + 2 + 1) * 16 + 1
    windows = jax.ShapeDtypeStruct((2, 30), jnp.float32)
    assert jax.eval_shape(jax.grad(names["boundary_loss"]), windows, windows).shape == (2, 30)
