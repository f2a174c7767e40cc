"""Each method, trained on a tiny problem whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from bundl_jax.methods.boundary import Boundary
from bundl_jax.methods.bundl import Bundl
from bundl_jax.methods.cross_entropy import Oracle, Pretrain
from bundl_jax.methods.dul import Dul
from bundl_jax.methods.localization import Localize
from bundl_jax.methods.nal import ComplexNal, SimpleNal
from bundl_jax.methods.self_adapt import SelfAdapt
from bundl_jax.training.doubt import estimate_doubt
from bundl_jax.training.prediction import predict_windows
from bundl_jax.training.progress import final_history, final_weights
from bundl_jax.training.settings import TrainSettings
from bundl_jax.training.step import variables_of
from tests.support.lanes import held_out, make_lane, toy_problem, train

pytestmark = pytest.mark.usefixtures("tiny_model")

# Rows: clean background and seizure. Columns: given background and seizure.
PLANTED = np.array([[0.7, 0.3], [0.05, 0.95]])


def flip(clean, rng):
    return rng.random(len(clean)) < PLANTED[clean.astype(int), 1]


@pytest.fixture(scope="module")
def problem():
    return toy_problem(flip, lengths=(300,) * 12)


def learn(folder, problem, *stages):
    """The last lane, and its mean probability on held-out background and seizure."""
    lane = make_lane(folder / "pretrain", problem, stage=Pretrain(), epochs=5)
    for stage in stages:
        peers = [
            replace(lane, folder=folder / f"peer{seed}", seed=seed) for seed in stage.peer_seeds
        ]
        lane = replace(
            lane, folder=folder / stage.name, stage=stage, epochs=30, parent=lane, peers=(*peers,)
        )
    train(lane)
    found, is_seizure = held_out(lane)
    return lane, found.probability[~is_seizure].mean(), found.probability[is_seizure].mean()


def test_cel_learns_the_error_rate_of_its_labels(tmp_path, problem):
    _, background, seizure = learn(tmp_path, problem, replace(Pretrain(), name="cel"))
    assert (background, seizure) == pytest.approx(PLANTED[:, 1], abs=0.06)


def test_oracle_learns_the_truth(tmp_path, problem):
    _, background, seizure = learn(tmp_path, problem, Oracle())
    assert background < 0.01 and seizure > 0.99


def test_bundl_doubts_away_most_of_the_false_seizure_labels(tmp_path, problem):
    latest = {}
    lane = make_lane(
        tmp_path, problem, stage=Bundl(), epochs=15, settings=TrainSettings(patience=0)
    )
    train(lane, on_epoch=lambda progress: latest.update(variables_of(progress.state)))
    found = predict_windows(lane.architecture, latest, lane.store.prepared[-1], lane.length)
    # The fixed point of p = 0.3 (z p + 1 - z), with z the entropy of p, is 0.147.
    assert found.probability[:100].mean() == pytest.approx(0.147, abs=0.03)
    assert found.probability[100:200].mean() > 0.85


def test_an_ensemble_doubts_as_its_pretrained_members_do(tmp_path, problem):
    lane, background, _ = learn(tmp_path, problem, Bundl(uncertainty="ensemble"))
    # The members say 0.3, with z = 0.88, so the target is 0.3 (0.88 x 0.3 + 0.12) = 0.115.
    assert background == pytest.approx(0.115, abs=0.03)
    ((mean, z),) = estimate_doubt(lane, lane.split.test)
    assert (mean[:100].mean(), z[:100].mean()) == pytest.approx((0.3, 0.88), abs=0.06)


@pytest.mark.parametrize(("before", "after"), [(20, 10), (-15, 0)])
def test_boundary_learns_how_the_marks_err_and_predicts_the_truth(tmp_path, before, after):
    marked = np.tile((np.arange(300) >= 100 - before) & (np.arange(300) < 200 + after), 12)
    problem = toy_problem(lambda clean, rng: marked, lengths=(300,) * 12)
    lane, background, seizure = learn(tmp_path, problem, Boundary())
    assert background < 0.02 and seizure > 0.98
    learned = final_history(lane).summary
    assert (learned["onset_shift_s"], learned["offset_shift_s"]) == pytest.approx(
        (-before, after), abs=0.5
    )


def test_self_adapt_replaces_wrong_labels_by_the_consensus(tmp_path, problem):
    latest = {}
    lane = make_lane(tmp_path, problem, stage=SelfAdapt(), epochs=30)
    train(lane, on_epoch=lambda progress: latest.update(progress.state["method"]))
    labelling, held_out = problem[1], slice(-600, None)
    right = (latest["targets"] > 0.5) == labelling.clean
    assert (labelling.given == labelling.clean).mean() < 0.8
    assert right[: held_out.start].mean() > 0.99
    np.testing.assert_array_equal(latest["targets"][held_out], labelling.given[held_out])


def test_nal_recovers_a_planted_transition_matrix(tmp_path, problem):
    lane, background, seizure = learn(tmp_path, problem, SimpleNal(), ComplexNal())
    learned = softmax(final_weights(lane.parent)["extra"]["bias"], axis=1)
    np.testing.assert_allclose(learned, PLANTED, atol=0.06)
    assert background < 0.15 and seizure > 0.9
    assert np.abs(final_weights(lane)["extra"]["kernel"]).max() > 0


def test_dul_trains_hvit(tmp_path):
    problem = toy_problem(lengths=(9,) * 6)
    for prepared in problem[0].prepared:
        # Layer norm hides amplitude from HViT, so the seizure gets a rhythm.
        prepared.signals[3:6] += 5 * np.sin(np.arange(80, dtype=np.float32))
    lane = make_lane(tmp_path, problem, "hvit", stage=Dul(), learning_rate=2e-3, epochs=20)
    train(lane)
    found, is_seizure = held_out(lane)
    assert found.probability[is_seizure].min() > 0.5 > found.probability[~is_seizure].max()


def test_localization_finds_a_planted_channel_and_leaves_the_detector_head_alone(tmp_path):
    store, labelling = problem = toy_problem(lengths=(9,) * 14)
    for index, prepared in enumerate(store.prepared):
        prepared.signals[3:6, index] += 8 * np.sin(np.arange(80, dtype=np.float32))
        labelling.onset_channels[index, index] = 1
    detector = make_lane(tmp_path / "cel", problem, "deepsoz", learning_rate=2e-3, epochs=2)
    localizer = replace(
        detector,
        folder=tmp_path / "localize",
        architecture=replace(detector.architecture, localize=True),
        stage=Localize(),
        epochs=10,
        parent=detector,
    )
    train(localizer)
    assert held_out(localizer)[0].onsets.pool(np.ones(9, bool)).argmax() == 13
    before, after = (final_weights(lane)["variables"]["params"] for lane in (detector, localizer))
    for module, frozen in [("lstm", True), ("classifier", True), ("expand", False)]:
        assert np.array_equal(before[module]["kernel"], after[module]["kernel"]) == frozen
