from dataclasses import replace

import jax
import pytest

from bundl_jax.console import progress_bar
from bundl_jax.errors import UserError
from bundl_jax.training.devices import LaneMesh
from bundl_jax.training.feed import Feed
from bundl_jax.training.halving import halve
from bundl_jax.training.progress import final_history, is_finished, kept_loss
from bundl_jax.training.settings import Runtime, TrainSettings
from bundl_jax.training.trainer import EpochCount, Trainer
from tests.support.lanes import make_lane, toy_problem

RATES, EPOCHS = (1e-4, 0.02, 1e30, 0.003), 6


def run(folder, halving_epochs, on_epoch=None):
    settings = TrainSettings(halving_epochs=halving_epochs)
    first = make_lane(folder, toy_problem(), settings=settings, epochs=EPOCHS)
    lanes = [replace(first, folder=folder / str(rate), learning_rate=rate) for rate in RATES]
    trainer = Trainer(Feed(first.store, LaneMesh((jax.devices()[0],))), Runtime(), on_epoch)
    bar = progress_bar()
    count = EpochCount(bar, EPOCHS * sum(not is_finished(lane) for lane in lanes))
    halve(trainer, [lanes, lanes], count)
    trainer.train(lanes, count)
    assert bar.tasks[0].remaining == 0
    return lanes


@pytest.mark.usefixtures("tiny_model")
def test_the_worse_rates_stop_and_the_best_trains_as_ever(tmp_path):
    whole, halved = run(tmp_path / "whole", 0), run(tmp_path / "halved", 2)
    assert [final_history(lane).epochs for lane in whole] == [6, 6, 1, 6]
    assert [final_history(lane).epochs for lane in halved] == [2, 6, 1, 4]
    assert final_history(halved[1]) == final_history(whole[1])
    assert min(halved, key=kept_loss) is halved[1]


@pytest.mark.usefixtures("tiny_model")
def test_a_resumed_run_stops_the_same_rates(tmp_path):
    def interrupt(progress):
        if progress.history.epochs == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, 2, interrupt)
    assert [final_history(lane).epochs for lane in run(tmp_path, 2)] == [2, 6, 1, 4]


def test_it_needs_the_best_weights_kept():
    with pytest.raises(UserError, match=r"train\.keep=best"):
        TrainSettings(halving_epochs=2, keep="last")
