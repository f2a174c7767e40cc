"""Each stage's loss against values worked by hand."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logit
from sklearn.metrics import log_loss

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.evaluation.costs import example_step
from bundl_jax.methods import METHODS, can_train
from bundl_jax.methods.base import Batch, Stage
from bundl_jax.methods.bundl import Bundl
from bundl_jax.methods.dul import Dul
from bundl_jax.methods.localization import Localize
from bundl_jax.methods.nal import SimpleNal
from bundl_jax.methods.self_adapt import SelfAdapt
from bundl_jax.methods.uncertainty import augment
from bundl_jax.models import MODELS, Architecture
from bundl_jax.models.base import OnsetEvidence, Outputs
from bundl_jax.training.step import Program

KEY = jax.random.key(0)
PROBABILITY = np.array([[0.2, 0.6, 0.9, 0.5]], np.float32)
REAL = np.array([[True, True, True, False]])
BATCH = Batch(
    signals=np.zeros((1, 4, 2, 8), np.float32),
    mask=REAL,
    counted=REAL,
    labels=np.array([[1, 0, 1, 0]], np.float32),
    place=np.array([[0, 1, 2, 3]]),
    onset_channels=np.array([[1.0, 0.0]]),
    seizure_weight=0.5,
    epoch=0,
)
CROSS_ENTROPY = -np.log([0.2, 0.4, 0.9]).mean()


def network(**outputs):
    return SimpleNamespace(
        outputs=Outputs(logit(PROBABILITY), np.zeros((1, 4, 3)), **outputs),
        mc_dropout=lambda key, samples: (PROBABILITY, np.full((1, 4), 0.5)),
        predict=lambda signals, variables=None: jnp.full((1, 4), variables or 0.2),
    )


@pytest.mark.parametrize("weight", [0.5, 0.8])
def test_cel_is_class_weighted_log_loss_on_the_counted_windows(weight):
    loss, _ = Stage("cel").loss(network(), BATCH._replace(seizure_weight=weight), {}, {}, KEY)
    weights = [weight, 1 - weight, weight]
    assert loss == pytest.approx(log_loss([1, 0, 1], [0.2, 0.6, 0.9], sample_weight=weights))


def test_bundl_moves_seizure_labels_halfway_at_a_z_of_one_half():
    loss, _ = Bundl().loss(network(), BATCH, {}, {}, KEY)
    targets, p = np.array([0.6, 0.0, 0.95]), PROBABILITY[0, :3]
    expected = -(targets * np.log(p) + (1 - targets) * np.log(1 - p)).mean()
    assert loss == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("uncertainty", "mean", "z"),
    [
        ("constant", [0.2, 0.6, 0.9], [0.9] * 3),
        # Losses 1.609, 0.916 and 0.105, scaled to 0-1.
        ("loss", [0.2, 0.6, 0.9], [1, 0.5392, 0]),
        ("tta", [0.2] * 3, [0.7219] * 3),
        # Members that say 0.2 and 0.5, whose entropies are 0.7219 and 1.
        ("ensemble", [0.35] * 3, [0.8610] * 3),
    ],
)
def test_estimators(uncertainty, mean, z):
    stub = network()
    stub.predict = lambda signals, peer=0.2: jnp.full((1, 4), peer)
    found = Bundl(uncertainty=uncertainty).doubt(stub, BATCH, {"peers": jnp.array([0.2, 0.5])}, KEY)
    np.testing.assert_allclose(np.array(found)[:, 0, :3], [mean, z], atol=1e-4)


def test_augmentation_reverses_a_tenth_of_the_traces_and_rescales_them():
    ramp = np.linspace(0, 100, 50, dtype=np.float32)
    traces = np.asarray(augment(np.tile(ramp, (2, 100, 19, 1)), KEY)).reshape(-1, 50)
    is_reversed = traces[:, 0] > 50
    assert is_reversed.mean() == pytest.approx(0.1, abs=0.02)
    assert np.percentile(traces[~is_reversed, -1], [0, 100]) == pytest.approx([90, 110], abs=0.5)
    assert traces[~is_reversed, 0].std() == pytest.approx(0.1, rel=0.1)


def test_self_adapt_moves_its_targets_after_the_warm_up():
    state = {"targets": np.array([1, 0, 1], np.float32)}
    loss, same = SelfAdapt().loss(network(), BATCH, {}, state, KEY)
    assert loss == pytest.approx(CROSS_ENTROPY)
    np.testing.assert_array_equal(same["targets"], state["targets"])

    loss, moved = SelfAdapt().loss(network(), BATCH._replace(epoch=1), {}, state, KEY)
    targets, p = np.array([0.92, 0.06, 0.99]), PROBABILITY[0, :3]
    np.testing.assert_allclose(moved["targets"], targets, atol=1e-6)
    losses = -(targets * np.log(p) + (1 - targets) * np.log(1 - p))
    assert loss == pytest.approx(np.average(losses, weights=[0.92, 0.94, 0.99]))


def test_self_adapt_is_validated_against_labels_that_do_not_drift():
    state = {"targets": PROBABILITY[0, :3]}
    loss, same = SelfAdapt().validation_loss(network(), BATCH._replace(epoch=5), {}, state, KEY)
    assert loss == pytest.approx(CROSS_ENTROPY) and same is state


def test_nal_sees_the_prediction_through_the_transition():
    extra = {"bias": np.log([[0.7, 0.3], [0.1, 0.9]])}
    loss, _ = SimpleNal().loss(network(), BATCH, extra, {}, KEY)
    assert loss == pytest.approx(log_loss([1, 0, 1], [0.42, 0.66, 0.84]))


def test_dul_trades_fit_against_divergence():
    stub = network(divergence=np.array([[1.0, 2.0, 3.0, 99.0]]))
    loss, _ = Dul().loss(stub, BATCH, {"balance": logit(0.75)}, {}, KEY)
    assert loss == pytest.approx(0.75 * CROSS_ENTROPY + 0.25 * 2)
    assert Dul().start(None)[0]["balance"] == 5


def test_localization_adds_a_tenth_of_detection_and_of_the_mean_probability():
    scores = np.tile(logit([0.8, 0.4]), (1, 4, 1))
    stub = network(onsets=OnsetEvidence(scores, np.zeros((1, 4))))
    loss, _ = Localize().loss(stub, BATCH, {}, {}, KEY)
    assert loss == pytest.approx(-np.log([0.8, 0.6]).mean() + 0.1 * CROSS_ENTROPY + 0.1 * 0.6)
    unknown = BATCH._replace(onset_channels=np.zeros((1, 2)))
    assert Localize().loss(stub, unknown, {}, {}, KEY)[0] == pytest.approx(0.1 * CROSS_ENTROPY)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_steps_without_changing_the_shape_of_its_state(method):
    stages = METHODS[method]()
    model = next(name for name in MODELS if can_train(stages, MODELS[name]))
    architecture = Architecture(model, ELECTRODES[:4])
    for stage in stages:
        inputs = example_step(architecture, stage, 2, 3)
        state, loss = jax.eval_shape(Program(architecture, stage).train_step, *inputs)
        assert loss.shape == ()
        assert state == jax.eval_shape(lambda state: state, inputs[0])
