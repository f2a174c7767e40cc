import numpy as np
import pytest
from matplotlib.figure import Figure

from bundl_jax.data.display import open_display
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Event
from bundl_jax.inference.detection import Detection
from bundl_jax.reporting.detection_figure import save_detection_figure, strongest_page
from tests.support.edf import write_edf


def detection(duration_s, *runs):
    """Each run is an onset, an offset and a probability, and is detected from 0.5 on."""
    probability = np.zeros(int(duration_s))
    for onset_s, offset_s, value in runs:
        probability[onset_s:offset_s] = value
    events = tuple(Event(*run) for run in runs if run[2] >= 0.5)
    return Detection("a", None, duration_s, probability, probability, events, 0.5, 1, ())


@pytest.mark.parametrize(
    ("found", "page_s"),
    [
        (detection(300, (20, 90, 0.7), (200, 260, 1.0)), (198, 210)),
        (detection(300, (20, 90, 0.4), (200, 212, 0.6)), (198, 210)),
        (detection(300, (100, 113, 0.4)), (100, 112)),
        (detection(300, (297, 300, 0.9)), (288, 300)),
        (detection(2.5), (0, 2.5)),
    ],
)
def test_the_page_is_that_of_the_strongest_detection(found, page_s):
    assert strongest_page(found) == page_s


def test_the_picture_shows_a_negative_spike_upwards_at_its_time(tmp_path, monkeypatch):
    signals = np.random.default_rng(0).normal(0, 5, (20, 60 * 128))
    signals[ELECTRODES.index("Fp1"), 43 * 128] -= 200
    path = write_edf(tmp_path / "a.edf", signals, labels=[*ELECTRODES, "ECG"], sfreq=128)
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: figures.append(f) or save(f, *a, **k))
    display = open_display(EdfSource(path), Preprocessing())
    save_detection_figure(tmp_path / "a.png", detection(60, (40, 55, 0.9)), display)

    ax = figures[0].axes[-1]
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (labels[0], labels[-1], len(labels)) == ("Fp1-F7", "ECG", 19)
    time_s, height = ax.lines[0].get_data()
    assert ax.yaxis_inverted() and time_s[height.argmin()] == 43 and height.min() < -5
