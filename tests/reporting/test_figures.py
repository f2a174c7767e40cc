import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bundl_jax.data.montages import MONTAGES
from bundl_jax.reporting.scalp import draw_scalp_map
from bundl_jax.reporting.setting_figures import loss_curves


@pytest.mark.parametrize(
    ("montage", "channel", "right", "front"),
    [("average", "F3", -1, 1), ("double_banana", "P8-O2", 1, -1), ("tcp", "T3-T5", -1, -1)],
)
def test_a_scalp_map_peaks_at_its_channel(montage, channel, right, front):
    channels = MONTAGES[montage]
    image = draw_scalp_map(Figure().add_subplot(), channels, np.array(channels) == channel)
    pixels = image.get_array()
    row, column = np.unravel_index(pixels.argmax(), pixels.shape)
    assert (np.sign(column - len(pixels) / 2), np.sign(row - len(pixels) / 2)) == (right, front)


def test_loss_curves_follow_the_chosen_rate_through_its_stages():
    pretraining = [("pretrain", 0.5, 1, 9.0), ("pretrain", 0.5, 2, 8.0)]
    rejected = [("simple", 1e-9, 1, 7.0), ("complex", 1e-9, 1, 6.0)]
    chosen = [("simple", 1e-8, 1, 5.0), ("simple", 1e-8, 2, 4.0), ("complex", 1e-8, 1, 3.0)]
    lane = {"cell": "a", "repeat": 0, "fold": 0}
    history = pd.DataFrame(
        pretraining + rejected + pretraining + chosen,
        columns=["stage", "learning_rate", "epoch", "train_loss"],
    ).assign(validation_loss=np.nan, **lane)
    figure = loss_curves(history, pd.DataFrame([lane | {"learning_rate": 1e-8}]), {"a": "red"})
    lines = sorted(line.tolist() for line in figure.axes[0].collections[0].get_segments())
    assert lines == [[[-1, 9], [0, 8]], [[1, 5], [2, 4]], [[3, 3]]]
