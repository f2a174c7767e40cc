"""The page in headless Chromium, and its export through the folder reader."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from bundl_jax.annotation.review import (
    ReviewItem,
    Trace,
    read_answers,
    source_name,
    write_answers,
)
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.labels import merge_raters
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError
from tests.support.review import open_review, recording, write_page


def labels(corpus):
    return {
        r.name: [(e.onset_s, e.offset_s, e.confidence) for e in merge_raters(r, "majority").events]
        for r in corpus.recordings
    }


def test_corrections_survive_a_reload_and_read_back_with_all_other_labels(tmp_path):
    early, spurious, unanswered = Event(10, 40), Event(60, 70), Event(80.125, 90, 0.8)
    recordings = [
        recording(tmp_path, "a", [early, spurious, unanswered]),
        recording(tmp_path, "missed"),
        recording(tmp_path, "quiet", subject="P2"),
        replace(recording(tmp_path, "b", [Event(5, 25)]), name="b@30", start_s=30, duration_s=50),
    ]
    items = [
        ReviewItem("a", -5, 50, early, Event(22, 40), "onset marked 12 s early"),
        ReviewItem("a", 50, 75, spurious),
        ReviewItem("missed", 0, 100, proposed=Event(30, 45)),
        ReviewItem("b@30", 0, 15, Event(5, 25), Event(9, 20)),
        ReviewItem("a", 75, 120, unanswered, Event(85, 90)),
        ReviewItem("a", 30, 50, early, Event(10, 35), "the first label again"),
    ]
    traces = {"a": Trace(np.r_[np.linspace(0, 1, 48), np.nan], None, 4, 2)}
    with open_review(write_page(tmp_path, items, recordings, "correct", traces)) as review:
        assert review.marks == [(10, 40)] and "12 s early" in review.text("note")
        review.set_rater("Dr. Nyman 5")  # Typing here answers nothing.
        review.press("p")
        review.drag("onset", 20.5, plot="eeg")
        review.drag("offset", 43)
        review.answer("yes")
        review.answer("keep")
        review.press("u")
        review.answer("no")
        review.answer("maybe")
        review.press("i", "Shift+ArrowRight", "s")
        assert review.marks == [(35.5, 55)]
        review.answer("yes")
        review.drag("onset", 82)
        review.reload()
        assert review.text("progress") == "5 of 6 answered" and review.marks == [(82, 90)]
        review.press("j")
        assert review.marks == [(20.5, 43)]
        review.export(tmp_path / "labels.csv")
        assert "left out: item 5." in review.text("status")

    corpus = read_corpus(tmp_path)
    assert labels(corpus) == {
        "a": [(20.5, 43, 1), (80.125, 90, 0.8)],
        "b@30": [(5.5, 25, 1)],
        "missed": [(30, 45, 0.5)],
        "quiet": [],
    }
    assert {r.raters for r in corpus.recordings} == {("Dr. Nyman 5",)}
    assert [r.subject for r in corpus.recordings] == ["P1", "P1", "P1", "P2"]
    assert corpus.warnings == []


def test_labelling_exports_only_the_answered_stretches(tmp_path):
    recordings = [recording(tmp_path, "a", [Event(1, 99)]), recording(tmp_path, "unseen")]
    items = [
        ReviewItem("a", 0, 30),
        ReviewItem("a", 30, 40, proposed=Event(35, 60)),
        ReviewItem("a", 60, 70),
        ReviewItem("a", 80, 90, proposed=Event(82, 84)),
        ReviewItem("unseen", 0, 10),
    ]
    with open_review(write_page(tmp_path, items, recordings, "label")) as review:
        review.mark([(20, 25), (2.5, 8), (7, 9)])
        for choice in ("yes", "maybe", "yes", "no"):
            review.answer(choice)
        exported = review.export(tmp_path / "labels.csv")

    corpus = read_corpus(tmp_path)
    assert labels(corpus) == {
        "a@0": [(2.5, 9, 1), (20, 25, 1), (35, 40, 0.5)],
        "a@60": [(0, 10, 1)],
        "a@80": [],
    }
    write_answers(tmp_path / "again.csv", read_answers(exported))
    assert (tmp_path / "again.csv").read_bytes() == exported.read_bytes()


def test_names_stay_text_and_a_failing_storage_is_announced(tmp_path):
    markup = '</script><img src=x onerror="document.title=1">{{ 7*7 }}<!--'
    names = ["=1+1", "+a,b;c", "-x", "@y'\"", "'=z", "<b>é&amp;", markup]
    recordings = [Recording(name, name, math.nan, (Event(1, 2),)) for name in names]
    items = [ReviewItem(name, 0, 10, Event(1, 2), note=markup) for name in names]
    rater = f'=HYPERLINK("x") {markup}'
    path = write_page(tmp_path, items, recordings, "correct", title=markup, rater=rater)
    with open_review(path) as review:
        assert review.page.is_hidden("#storage-alert")
        review.page.evaluate("() => { Storage.prototype.setItem = () => { throw Error(); }; }")
        for name in names:
            assert (review.text("file"), review.text("note")) == (name, markup)
            review.page.fill("#comment", name)
            review.press("Enter")
            review.answer("yes")
        assert review.page.is_visible("#storage-alert")
        assert "no signal file" in review.page.inner_text("#no-eeg")
        assert review.page.title() == markup and review.page.locator("img").count() == 0
        exported = review.export(tmp_path / "labels.csv")

    with exported.open(encoding="utf-8", newline="") as file:
        assert not [c for row in csv.reader(file) for c in row if c.startswith(tuple("=+-@"))]
    expected = {(name, name, rater) for name in names}
    assert {(a.file, a.subject, a.rater) for a in read_answers(exported)} == expected
    assert [a.comment for a in read_answers(exported)] == names
    assert {(r.name, r.subject, *r.raters) for r in read_corpus(tmp_path).recordings} == expected


def test_an_unreadable_file_costs_only_its_own_traces(tmp_path, caplog):
    gone = Recording("gone", "P1", 100, source=EdfSource(tmp_path / "gone.edf"))
    items = [ReviewItem("gone", 0, 10), ReviewItem("a", 0, 10)]
    text = write_page(tmp_path, items, [gone, recording(tmp_path, "a")], "label").read_text()
    assert "lacks EEG of gone" in caplog.text
    assert '"n_samples": 0' in text and '"n_samples": 5120' in text


@pytest.mark.parametrize(
    ("item", "message"),
    [(ReviewItem("b", 0, 1), "names 'b'"), (ReviewItem("a", 10, 20), "holds no part of a")],
)
def test_refuses_an_item_outside_the_recordings(tmp_path, item, message):
    with pytest.raises(UserError, match=message):
        write_page(tmp_path, [item], [Recording("a", "P1", 10)], "label")


@pytest.mark.parametrize(
    ("name", "start_s", "file", "expected"),
    [
        ("ward/a@100.5@20", 120.5, "a.edf", "ward/a"),
        ("a@0", 0, None, "a"),
        ("a@0", 0, "a@0.edf", "a@0"),
        ("bed@7@30", 30, None, "bed@7"),
    ],
)
def test_a_crop_is_exported_under_the_name_of_its_file(name, start_s, file, expected):
    crop = Recording(name, "P1", 10, source=file and EdfSource(file), start_s=start_s)
    assert source_name(crop) == expected
