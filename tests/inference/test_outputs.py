from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.recording import Event
from bundl_jax.inference import Detection
from bundl_jax.inference.outputs import output_stems, write_events, write_probabilities
from bundl_jax.reporting.detection_figure import save_detection_figure

HEADER = "onset\tduration\teventType\tconfidence\tchannels\tdateTime\trecordingDuration"
TWO_SEIZURES = Detection(
    name="$a$.edf",
    start=datetime(2021, 3, 4, 5, 6, 7),
    duration_s=4.5,
    probability=np.array([0.875, 0.1, 0.6, np.nan]),
    uncertainty=np.array([0.25, 0.5, 1, np.nan]),
    events=(Event(0, 1, 0.875), Event(2, 3, 0.6)),
    threshold=0.5,
    smoothing_s=0,
    channels=ELECTRODES,
    onset_maps=np.eye(19)[[7, 0]],
)
NO_SEIZURE = replace(TWO_SEIZURES, events=(), start=None, onset_maps=np.empty((0, 19)))


@pytest.mark.parametrize(
    ("detection", "rows"),
    [
        (
            TWO_SEIZURES,
            [
                "0.00\t1.00\tsz\t0.88\tT3\t2021-03-04 05:06:07\t4.50",
                "2.00\t1.00\tsz\t0.60\tFp1\t2021-03-04 05:06:07\t4.50",
            ],
        ),
        (NO_SEIZURE, ["0.00\t4.50\tbckg\tn/a\tn/a\tn/a\t4.50"]),
    ],
)
def test_events_are_szcore_rows(tmp_path, detection, rows):
    write_events(tmp_path / "a_events.tsv", detection)
    assert (tmp_path / "a_events.tsv").read_text().splitlines() == [HEADER, *rows]


@pytest.mark.parametrize(
    ("detection", "mask"), [(TWO_SEIZURES, [1, 0, 1, 0]), (NO_SEIZURE, [0] * 4)]
)
def test_epilepsy2bids_loads_the_events(tmp_path, detection, mask):
    annotations = pytest.importorskip("epilepsy2bids.annotations")
    write_events(tmp_path / "a_events.tsv", detection)
    loaded = annotations.Annotations.loadTsv(tmp_path / "a_events.tsv")
    assert loaded.getMask(1).tolist() == mask
    assert loaded.events[0]["dateTime"] == (detection.start or "n/a")
    assert loaded.events[0]["channels"] == (["T3"] if detection.events else "n/a")


def test_an_unscored_second_is_empty(tmp_path):
    write_probabilities(tmp_path / "a.csv", TWO_SEIZURES)
    expected = "time_s,probability,uncertainty\n0,0.875,0.25\n1,0.1,0.5\n2,0.6,1.0\n3,,\n"
    assert (tmp_path / "a.csv").read_text() == expected


def test_one_second_of_seizure_shows_in_the_picture_of_a_day(tmp_path):
    quiet = np.zeros(86_400)
    day = replace(NO_SEIZURE, duration_s=86_400, probability=quiet, uncertainty=quiet)
    spike = replace(day, probability=1.0 * (np.arange(86_400) == 40_000))
    pictures = []
    for detection in (day, spike):
        save_detection_figure(tmp_path / "day.png", detection)
        pictures.append(imread(tmp_path / "day.png"))
    changed_rows = (np.abs(pictures[0] - pictures[1]) > 0.1).any(axis=(1, 2))
    assert changed_rows.mean() > 0.3


def test_scalp_maps_add_a_row_to_the_picture(tmp_path):
    save_detection_figure(tmp_path / "with.png", TWO_SEIZURES)
    save_detection_figure(tmp_path / "without.png", NO_SEIZURE)
    assert len(imread(tmp_path / "with.png")) > len(imread(tmp_path / "without.png"))


def test_namesakes_keep_their_folders_or_are_numbered():
    files = ["in/a/x.edf", "in/b/x.edf", "in/a/y.edf", "in/a/y.bdf", "in/y-2.edf", "z.1.edf"]
    expected = ["a/x", "b/x", "y", "y-3", "y-2", "z.1"]
    assert output_stems([Path(file) for file in files]) == [Path(stem) for stem in expected]


@given(st.lists(st.from_regex(r"/?(a/|A/|\.\./){0,2}(x|X|x-2)\.[eb]df", fullmatch=True)))
def test_stems_are_distinct_and_stay_inside_the_folder(files):
    stems = output_stems([Path(file) for file in files])
    assert len({str(stem).lower() for stem in stems}) == len(files)
    assert not any(stem.is_absolute() or ".." in stem.parts for stem in stems)
