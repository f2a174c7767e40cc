import itertools
import math
from dataclasses import replace

import chex
import jax
import numpy as np
import pytest
from filelock import FileLock

from bundl_jax.annotation.swav import (
    SMALL,
    SwavSettings,
    fresh_backbone,
    load_backbone,
    pretrain,
    pretraining,
    windows,
)
from bundl_jax.annotation.swav.optimizer import cosine_rate
from bundl_jax.annotation.swav.step import initial_state, swav_step
from bundl_jax.data.batches import WindowStore
from bundl_jax.errors import UserError

TINY = replace(SMALL, prototypes=8, batch_size=20, queue_size=30, queue_from_epoch=3, epochs=6)


@pytest.fixture(scope="module")
def finished(store, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pretrained")
    return pretrain(store, [0, 1], TINY, 0, folder), folder


@pytest.fixture(scope="module")
def start():
    return initial_state(fresh_backbone(TINY, 0), 0)


@pytest.fixture(scope="module")
def step(store):
    placement = windows.Placement(TINY.batch_size)
    batch = placement.split(store.prepared[0].windows(0, TINY.batch_size))

    def step(state, epoch):
        state = placement.everywhere(jax.tree.map(np.array, state))
        arguments = jax.random.key(0), np.int32(epoch), np.float32(1e-3)
        return jax.device_get(swav_step(TINY, state, batch, *arguments))

    return step


def interrupt(monkeypatch, after_steps):
    """Returns the steps' counter."""
    calls = itertools.count()

    def doomed(*arguments):
        if next(calls) == after_steps:
            raise KeyboardInterrupt
        return swav_step(*arguments)

    monkeypatch.setattr(pretraining, "swav_step", doomed)
    return calls


def test_the_loss_falls_below_that_of_a_collapsed_network(finished):
    losses = finished[0].losses
    assert len(losses) == TINY.epochs
    assert losses[-1] < 0.9 * min(losses[0], math.log(TINY.prototypes))


def test_prototypes_are_frozen_in_the_first_epoch_only(start, step):
    before, frozen, free = (
        s["params"]["head"] for s in (start, step(start, 0)[0], step(start, 1)[0])
    )
    np.testing.assert_array_equal(frozen["prototypes"], before["prototypes"])
    assert np.any(frozen["hidden"]["kernel"] != before["hidden"]["kernel"])
    assert np.any(free["prototypes"] != before["prototypes"])


def test_the_queue_keeps_the_newest_projections(start, step):
    first = step(start, 0)[0]
    np.testing.assert_allclose(np.linalg.norm(first["queue"][:20], axis=-1), 1, rtol=1e-5)
    assert not first["queue"][20:].any()
    np.testing.assert_array_equal(step(first, 0)[0]["queue"][20:], first["queue"][:10])


def test_the_queue_counts_from_its_epoch_and_only_where_filled(start, step):
    filled = step(start, 0)[0]
    empty = {**filled, "queue": start["queue"]}
    assert step(filled, 2)[1] == step(empty, 2)[1] == step(empty, 3)[1] != step(filled, 3)[1]


def test_the_rate_follows_a_cosine():
    assert [cosine_rate(4, step, 6) for step in (0, 2, 3, 6)] == pytest.approx([4, 3, 2, 0])


def test_an_interrupted_run_resumes_to_the_same_weights(store, finished, tmp_path, monkeypatch):
    interrupt(monkeypatch, after_steps=12)
    with pytest.raises(KeyboardInterrupt):
        pretrain(store, [0, 1], TINY, 0, tmp_path)
    assert [path.name for path in tmp_path.glob("epoch-*")] == ["epoch-2"]
    (tmp_path / ".partial-of-a-killed-save").mkdir()

    calls = interrupt(monkeypatch, after_steps=None)
    monkeypatch.setattr(windows, "_RESIDENT_BYTES", 0)
    resumed = pretrain(store, [0, 1], TINY, 0, tmp_path)
    assert next(calls) == 4 * 5
    assert resumed.losses == finished[0].losses
    chex.assert_trees_all_equal(resumed.variables, finished[0].variables)
    assert {path.name for path in tmp_path.iterdir()} - {".lock"} == {
        "backbone",
        "pretraining.json",
    }


def test_a_finished_run_is_loaded_whatever_other_recordings_hold(make_store, finished, monkeypatch):
    backbone, folder = finished
    interrupt(monkeypatch, after_steps=0)
    for found in (
        pretrain(make_store((0, 1, 9)), [1, 0], TINY, 0, folder),
        load_backbone(folder / "backbone"),
    ):
        assert (found.settings, found.losses) == (TINY, backbone.losses)
        chex.assert_trees_all_equal(found.variables, backbone.variables)


def test_epochs_draw_their_windows_from_the_given_recordings(store, tmp_path, monkeypatch):
    batches = []

    def watch(settings, state, batch, *rest):
        batches.append({row.tobytes() for row in np.asarray(batch)})
        return state, 1.0

    monkeypatch.setattr(pretraining, "swav_step", watch)
    pretrain(store, [1], replace(TINY, windows_per_epoch=20, epochs=2), 0, tmp_path)
    first, second = batches
    assert len(first) == 20 and first != second
    assert first | second <= {row.tobytes() for row in store.prepared[1].windows(0, 50)}


def test_a_used_folder_refuses_another_run(store, make_store, finished):
    folder = finished[1]
    with pytest.raises(UserError, match=r"swav\.epochs = 6, not 7"):
        pretrain(store, [0, 1], replace(TINY, epochs=7), 0, folder)
    with pytest.raises(UserError, match="seed = 0, not 1"):
        pretrain(store, [0, 1], TINY, 1, folder)
    with pytest.raises(UserError, match="recordings"):
        pretrain(make_store((0, 9)), [0, 1], TINY, 0, folder)
    with FileLock(folder / ".lock"), pytest.raises(UserError, match="Another process"):
        pretrain(store, [0, 1], TINY, 0, folder)


def test_signals_that_differ_by_rounding_are_the_same(store, finished):
    rounded = [replace(p, deviation=p.deviation * (1 + 1e-12)) for p in store.prepared]
    again = pretrain(WindowStore(rounded), [0, 1], TINY, 0, finished[1])
    assert again.losses == load_backbone(finished[1] / "backbone").losses


def test_bad_input_is_refused(store, make_store, tmp_path):
    with pytest.raises(UserError, match="windows to pretrain on is 0"):
        pretrain(store, [], TINY, 0, tmp_path)
    with pytest.raises(UserError, match="recordings is 3; it must be 0 to 2"):
        pretrain(store, [3], TINY, 0, tmp_path)
    with pytest.raises(UserError, match=r"preprocessing\.normalize"):
        pretrain(make_store(normalize="none"), [0], TINY, 0, tmp_path)


def test_a_loss_that_is_not_finite_stops_the_run(store, tmp_path, monkeypatch):
    monkeypatch.setattr(pretraining, "cosine_rate", lambda *_: np.float32(1e38))
    with pytest.raises(UserError, match=r"nan in epoch 0 .* swav\.learning_rate"):
        pretrain(store, [0, 1], TINY, 0, tmp_path)
    assert not (tmp_path / "backbone").exists()


@pytest.mark.slow
def test_resnet50_takes_a_step(store):
    # All views of one size, since each size compiles the network once more.
    settings = SwavSettings(batch_size=2, large_crop_side=1 / 8, small_crops=0)
    backbone = fresh_backbone(settings, 0)
    arguments = store.prepared[0].windows(0, 2), jax.random.key(0), np.int32(0), np.float32(1e-3)
    state, loss = jax.device_get(swav_step(settings, initial_state(backbone, 0), *arguments))
    assert backbone.features == 2048 and 0 < loss < 2 * math.log(2048)
    before, after = backbone.variables["params"], state["params"]["backbone"]
    moved = jax.tree.leaves(jax.tree.map(lambda x, y: np.abs(x - y).max(), before, after))
    # Adam's first step moves a weight by its learning rate.
    assert np.median(moved) == pytest.approx(1e-3, rel=0.01) and np.isfinite(moved).all()
