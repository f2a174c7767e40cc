import json
from dataclasses import replace

import jax
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bundl_jax.annotation.active import (
    Head,
    HeadSettings,
    Pool,
    QuerySettings,
    load_head,
    predict_head,
    query,
    train_head,
    training,
)
from bundl_jax.errors import UserError
from bundl_jax.training.step import Program

TINY = HeadSettings(8, 4, 8, 0.1, 0.02, 4, sequence_windows=12, min_steps=150, max_steps=150)
LENGTHS = [60, 1, 0, 7, 100, 72]
CLASSES = np.arange(240) // 10 % 3


def toy_pool():
    """Three separable classes, with every second window of the first 150 labelled."""
    targets = np.eye(3, dtype=np.float32)[CLASSES]
    embeddings = np.random.default_rng(0).normal(100, 1, (240, 4)).astype(np.float32)
    embeddings[:, :3] += 10 * targets
    labelled = (np.arange(240) < 150) & (np.arange(240) % 2 == 0)
    return Pool(embeddings, np.cumsum([0, *LENGTHS]), targets, labelled)


def predict(head, pool, samples=0):
    return predict_head(head, pool.embeddings, pool.offsets, samples)


@pytest.fixture(scope="module")
def head():
    return train_head(toy_pool(), TINY, "entropy", 0)


def test_the_default_head_has_the_published_layers():
    head = Head(HeadSettings(), "focal", 2048, 2, 90)
    params = jax.eval_shape(lambda: head.first_weights(0))[0]["params"]
    expected = 2049 * 256 + 2 * 4 * 128 * (256 + 128 + 1) + 257 * 64 + 65 * 2
    assert sum(leaf.size for leaf in jax.tree.leaves(params)) == expected


def test_it_learns_a_separable_problem(head):
    assert (predict(head, toy_pool()).probabilities.argmax(1) == CLASSES).mean() > 0.97


def test_unlabelled_targets_have_no_influence(head):
    pool = toy_pool()
    pool.targets[~pool.labelled] = np.nan
    again = train_head(pool, TINY, "coreset", 0)
    jax.tree.map(np.testing.assert_array_equal, again.variables, head.variables)


def test_other_labels_compile_nothing_and_one_class_is_enough(head):
    pool = toy_pool()
    pool.labelled[:] = np.arange(240) < 5
    pool.targets[:5] = [1, 0, 0]
    probabilities = predict(train_head(pool, TINY, "entropy", 1), pool).probabilities
    assert np.isfinite(probabilities).all()
    assert (probabilities[:5].argmax(1) == 0).all()
    assert training._compiled(Program(head.architecture, head.stage))._cache_size() == 1


def test_a_maybe_is_learned_as_even_odds():
    pool = toy_pool()
    pool.targets[CLASSES == 2] = [0.5, 0.5, 0]
    probabilities = predict(train_head(pool, TINY, "entropy", 0), pool).probabilities
    maybe = probabilities[CLASSES == 2].mean(0)
    assert maybe[0] == pytest.approx(maybe[1], abs=0.08)


def test_a_pass_counts_each_labelled_window_once_within_its_recording(head):
    pool, settings = toy_pool(), HeadSettings(batch_size=1, epochs=1)
    counted = []
    for batch in training._batches(
        pool, replace(head, settings=settings), np.random.default_rng(0)
    ):
        counted += batch.place[batch.counted].tolist()
        assert len(set(np.digitize(batch.place[batch.mask], pool.offsets))) == 1
    assert sorted(counted) == np.flatnonzero(pool.labelled).tolist()


def test_a_recording_is_predicted_as_if_alone(head, tmp_path):
    pool = toy_pool()
    # Enough copies to fill several batches.
    np.save(tmp_path / "embeddings.npy", np.tile(pool.embeddings, (12, 1)))
    mapped = np.load(tmp_path / "embeddings.npy", mmap_mode="r")
    together = predict_head(head, mapped, np.cumsum([0, *LENGTHS * 12])).probabilities[-240:]
    for start, stop in [(60, 61), (61, 68), (68, 168)]:
        alone = predict_head(head, pool.embeddings[start:stop], [0, stop - start])
        np.testing.assert_allclose(alone.probabilities, together[start:stop], atol=1e-5)
    short = pool.embeddings[None, 61:68, None]
    apply = jax.jit(head.architecture.build().apply)
    outputs = apply(head.variables, short, np.ones((1, 7), bool))
    np.testing.assert_allclose(outputs.probability[0], 1 - together[61:68, 0], atol=1e-5)


def test_dropout_samples_differ_and_repeat(head):
    samples = predict(head, toy_pool(), 10).samples
    assert samples.shape == (240, 10, 3)
    assert samples.std(1).mean() > 0.005
    np.testing.assert_array_equal(samples, predict(head, toy_pool(), 10).samples)
    spans = query(toy_pool(), head, "bald", 30, QuerySettings(), 0)
    assert sum(span.stop - span.start for span in spans) == 30


def test_the_predicted_loss_is_high_where_labels_cannot_be_met():
    pool = toy_pool()
    pool.targets[CLASSES == 2] = 1 / 3
    verdict = predict(train_head(pool, TINY, "loss_prediction", 0), pool).verdict
    assert roc_auc_score(CLASSES[150:] == 2, verdict[150:]) > 0.9


def test_the_critic_tells_the_pool_from_the_labelled_windows_after_a_reload(tmp_path):
    pool = toy_pool()
    pool.labelled &= CLASSES != 2
    head = train_head(pool, TINY, "waal", 0)
    head.save(tmp_path / "head")
    before, after = predict(head, pool), predict(load_head(tmp_path / "head"), pool)
    jax.tree.map(np.testing.assert_array_equal, vars(before), vars(after))
    assert after.verdict[CLASSES == 2].mean() > after.verdict[pool.labelled].mean() + 0.2


def test_a_saved_head_is_checked(head, tmp_path):
    head.save(tmp_path)
    assert load_head(tmp_path).settings == TINY
    with pytest.raises(UserError, match="already exists"):
        head.save(tmp_path)
    content = json.loads((tmp_path / "head.json").read_text())
    for change, message in [
        ({"format_version": 99}, "Upgrade"),
        ({"classes": 2}, "do not fit"),
        ({"sequence_windows": 0}, "damaged"),
    ]:
        (tmp_path / "head.json").write_text(json.dumps(content | change))
        with pytest.raises(UserError, match=message):
            load_head(tmp_path)


def test_bad_input_is_named(head):
    pool = toy_pool()
    with pytest.raises(UserError, match=r"head\.max_steps is 5"):
        HeadSettings(min_steps=10, max_steps=5)
    with pytest.raises(UserError, match="width of the embeddings is 3; it must be 4"):
        predict_head(head, pool.embeddings[:, :3], pool.offsets)
    with pytest.raises(UserError, match="No window is labelled"):
        train_head(replace(pool, labelled=np.zeros(240, bool)), TINY, "entropy", 0)
    pool.targets[4] = 0
    with pytest.raises(UserError, match="target of window 4"):
        train_head(pool, TINY, "entropy", 0)
    pool.embeddings[9, 1] = np.inf
    with pytest.raises(UserError, match="window 9 is not finite"):
        predict(head, pool)
