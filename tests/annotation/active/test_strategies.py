"""Each strategy's choice, with the head's outputs constructed."""

from dataclasses import replace

import numpy as np
import pytest

from bundl_jax.annotation.active import (
    STRATEGIES,
    Head,
    HeadPredictions,
    HeadSettings,
    Pool,
    QuerySettings,
    diversity,
    query,
    querying,
    strategies,
)
from bundl_jax.errors import UserError

SURE = [0.98, 0.01, 0.01]
# Highest in entropy, in margin and in least confidence; then sure.
DOUBTS = [[0.46, 0.27, 0.27], [0.49, 0.49, 0.02], [0.44, 0.40, 0.16], SURE]


@pytest.fixture
def choose(monkeypatch):
    """The recordings chosen, where each has 20 windows with the same row of outputs."""

    def run(name, spans=1, labelled=(), settings=None, **rows):
        count = len(next(iter(rows.values())))
        rows = {"probabilities": [SURE] * count, "features": np.ones((count, 2))} | rows
        said = {key: np.repeat(np.float32(value), 20, axis=0) for key, value in rows.items()}
        monkeypatch.setattr(querying, "predict_head", lambda *_: HeadPredictions(**said))
        known = np.repeat(np.isin(np.arange(count), labelled), 20)
        pool = Pool(said["features"], np.arange(count + 1) * 20, said["probabilities"], known)
        head = Head(HeadSettings(), STRATEGIES[name].stage, 2, 3, 20)
        found = query(pool, head, name, 5 * spans, settings or QuerySettings(0.2, 5, 5), 0)
        assert sum(span.stop - span.start for span in found) == 5 * spans
        return [span.recording for span in found]

    return run


@pytest.mark.parametrize("name", ["entropy", "margin", "least_confidence"])
def test_uncertainty_with_and_without_dropout(choose, name):
    wanted = ["entropy", "margin", "least_confidence"].index(name)
    samples = np.stack([DOUBTS[::-1]] * 2, axis=1)
    assert choose(name, probabilities=DOUBTS, samples=samples) == [wanted]
    assert choose(f"{name}_dropout", probabilities=DOUBTS, samples=samples) == [3 - wanted]


@pytest.mark.parametrize("name", ["bald", "mean_std"])
def test_disagreement_beats_agreed_doubt(choose, name):
    samples = [[DOUBTS[0]] * 2, [[0.9, 0.05, 0.05], [0.4, 0.55, 0.05]], [SURE] * 2]
    assert choose(name, samples=samples) == [1]


def test_worked_scores():
    split = np.array([[[1.0, 0.0], [0.0, 1.0]], [[0.5, 0.5], [0.5, 0.5]]])
    np.testing.assert_allclose(strategies.bald(split), [np.log(2), 0])
    np.testing.assert_allclose(strategies.mean_std(split), [0.5, 0])


def test_loss_prediction_follows_the_predicted_loss(choose):
    assert choose("loss_prediction", probabilities=DOUBTS, verdict=[-3, -2, -4, -1]) == [3]


def test_waal_wants_both_doubt_and_novelty(choose):
    probabilities = [DOUBTS[0], SURE, DOUBTS[0], SURE]
    assert choose("waal", probabilities=probabilities, verdict=[0.1, 0.9, 0.8, 0.1]) == [2]


def test_badge_takes_unlike_doubts_and_not_the_same_one_twice(choose):
    probabilities = [DOUBTS[0], DOUBTS[0], DOUBTS[0], SURE]
    features = [[10, 0], [9.9, 0], [0, 9], [10, 0]]
    assert choose("badge", 2, probabilities=probabilities[:3], features=features[:3]) == [0, 2]
    gradients = diversity.gradient_embeddings(np.array(probabilities), np.array(features))
    draws = [diversity.kmeans_seeds(gradients, 2, np.random.default_rng(n)) for n in range(400)]
    first, second = np.transpose(draws)
    squared = np.square(gradients - gradients[0]).sum(1)
    assert set(first) == {0}
    np.testing.assert_allclose(np.bincount(second) / 400, squared / squared.sum(), atol=0.06)


def test_gradient_embeddings_are_pytorchs_gradients():
    torch = pytest.importorskip("torch")
    layer, x = torch.nn.Linear(4, 3), torch.tensor([[0.5, -1.0, 2.0, 0.0]])
    logits = layer(x)
    torch.nn.functional.cross_entropy(logits, logits.argmax(1)).backward()
    found = diversity.gradient_embeddings(logits.softmax(1).detach().numpy(), x.numpy())
    np.testing.assert_allclose(found[0], layer.weight.grad.ravel(), atol=1e-6)


def test_kmeans_takes_the_middle_of_each_cluster(choose):
    features = [[-1, 0], [0, 0], [1, 0], [0, 0.5], [50, 1], [50, 0], [50, -1]]
    assert choose("kmeans", 2, features=features) == [1, 5]


def test_coreset_goes_far_from_the_labelled_and_from_its_own_picks(choose):
    features = [[0, 0], [1, 0], [10, 0], [9.5, 0], [5, 0], [-3, 0]]
    assert choose("coreset", 3, labelled=[0], features=features) == [2, 4, 5]


@pytest.mark.parametrize("name", STRATEGIES)
def test_constant_outputs_still_spend_the_budget(choose, name):
    settings = QuerySettings(0.2, 4, 9)
    chosen = choose(name, 9, [2], settings, samples=[[SURE] * 2] * 8, verdict=[0.5] * 8)
    assert 2 not in chosen


def test_a_head_that_cannot_serve_the_strategy_is_refused():
    pool = Pool(np.zeros((20, 2)), np.array([0, 20]), np.zeros((20, 2)), np.zeros(20, bool))
    head = Head(HeadSettings(), "focal", 2, 2, 20)
    with pytest.raises(UserError, match="Train it again with the strategy waal"):
        query(pool, head, "waal", 10, QuerySettings(), 0)
    with pytest.raises(UserError, match=r"head\.dropout is 0"):
        query(pool, replace(head, settings=HeadSettings(dropout=0)), "bald", 10, QuerySettings(), 0)
