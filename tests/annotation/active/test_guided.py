"""The guide's query, and the linear head that starts from the guide."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from bundl_jax.annotation.active import (
    LINEAR_HEAD,
    Pool,
    QuerySettings,
    guided_query,
    load_head,
    predict_head,
    query,
    train_head,
)
from bundl_jax.errors import UserError


def noisy_pool(classes=2, **fields):
    """The first feature is a guess at the log-odds that misses what the second one shows."""
    rng = np.random.default_rng(0)
    embeddings = rng.normal(0, 2, (600, 3)).astype(np.float32)
    is_seizure = rng.random(600) < expit(embeddings[:, 0] + embeddings[:, 1])
    targets = np.eye(classes, dtype=np.float32)[is_seizure * rng.integers(1, classes, 600)]
    return Pool(embeddings, np.array([0, 200, 600]), targets, np.arange(600) < 400, **fields)


def seizure(head, pool):
    return 1 - predict_head(head, pool.embeddings, pool.offsets).probabilities[:, 0]


def test_the_guide_shows_its_likeliest_stretch_and_its_least_sure_one():
    pool, log_odds = noisy_pool(), np.full(600, -9.0)
    log_odds[100:130], log_odds[420:450], log_odds[500:530] = 12, 9, 0
    spans = guided_query(pool, log_odds, 60, QuerySettings(), seed=0)
    assert [span[:3] for span in spans] == [(1, 220, 250), (1, 300, 330)]
    assert pool.labelled.sum() == 400
    assert len(guided_query(pool, log_odds, 1, QuerySettings(), seed=0)) == 1
    assert not guided_query(replace(pool, labelled=log_odds < 99), log_odds, 60, QuerySettings(), 0)


def test_without_log_odds_the_linear_head_is_a_logistic_regression():
    pool = noisy_pool()
    head = train_head(pool, replace(LINEAR_HEAD, penalty=20.0), "entropy", 0)
    standard = head.variables["batch_stats"]
    inputs = np.c_[(pool.embeddings - standard["mean"]) / standard["scale"], np.ones(600)]
    model = LogisticRegression(C=1 / 20, fit_intercept=False, tol=1e-8)
    expected = model.fit(inputs[:400], pool.targets[:400, 1]).predict_proba(inputs)[:, 1]
    np.testing.assert_allclose(seizure(head, pool), expected, atol=1e-3)


@pytest.mark.parametrize("classes", [2, 3])
def test_it_stays_with_the_backbone_until_labels_outweigh_the_penalty(classes):
    pool = noisy_pool(classes, has_log_odds=True)
    held, free = (
        seizure(train_head(pool, replace(LINEAR_HEAD, penalty=penalty), "entropy", 0), pool)
        for penalty in (1e7, 1.0)
    )
    np.testing.assert_allclose(held, expit(pool.embeddings[:, 0]), atol=1e-3)
    truth = expit(pool.embeddings[:, 0] + pool.embeddings[:, 1])
    assert np.abs(free - truth).mean() < np.abs(held - truth).mean() / 3


def test_it_is_saved_and_serves_all_strategies_without_a_second_network(tmp_path):
    pool = noisy_pool(has_log_odds=True)
    head = train_head(pool, LINEAR_HEAD, "bald", 0)
    head.save(tmp_path / "head")
    np.testing.assert_array_equal(seizure(load_head(tmp_path / "head"), pool), seizure(head, pool))
    for strategy in ("bald", "badge"):
        spans = query(pool, head, strategy, 40, QuerySettings(), 0)
        assert sum(span.stop - span.start for span in spans) == 40
    with pytest.raises(UserError, match="lstm to query by waal"):
        train_head(pool, LINEAR_HEAD, "waal", 0)
