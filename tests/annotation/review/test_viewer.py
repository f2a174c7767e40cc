"""What the page draws, read back from the calls on its canvas."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from scipy.signal import butter, iirnotch, lfilter

from bundl_jax.annotation.review import ReviewItem
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.recording import Event
from tests.support.review import open_review, recording, write_page

PX_PER_MM = 96 / 25.4
REDRAW = """() => {
  const lines = [], texts = [], pen = document.querySelector("#eeg canvas").getContext("2d");
  pen.beginPath = () => lines.push([]);
  pen.lineTo = (x, y) => lines.at(-1).push(x, y);
  pen.fillText = (text, x) => texts.push([text, x]);
  document.getElementById("undo").onclick({});
  return JSON.stringify([lines.filter((points) => points.length > 200), texts]);
}"""


def drawn(review):
    """By label, each trace's `x, y` in pixels; and by text, the `x` of everything written."""
    lines, texts = json.loads(review.page.evaluate(REDRAW))
    labels = [text for text, x in texts if x == -6]
    traces = {name: np.reshape(line, (-1, 2)).T for name, line in zip(labels, lines, strict=True)}
    return traces, dict(texts)


def choose(review, **settings):
    for name, value in settings.items():
        review.page.select_option(f"#{name}", str(value))


def assert_shows(trace, microvolts, sensitivity, tolerance_uv=1.2):
    """`y` grows downwards, so that equal signs put negative up."""
    shown_uv = trace[1] / PX_PER_MM * sensitivity
    assert shown_uv - shown_uv.mean() == pytest.approx(
        microvolts - microvolts.mean(), abs=tolerance_uv
    )


def test_montages_and_filters_give_the_right_microvolts_at_the_right_times(tmp_path):
    time_s = np.arange(40 * 256) / 256
    signals = np.random.default_rng(0).normal(0, 15, (20, len(time_s)))
    signals[ELECTRODES.index("F7")] += 3000 + 80 * np.sin(2 * np.pi * 60 * time_s)
    signals[-1] = 900 * (time_s % 1 < 0.02)
    by_name = dict(zip(ELECTRODES, signals, strict=False))
    labels = [*(f"EEG {name}-REF" for name in ELECTRODES), "EKG1"]
    whole = recording(tmp_path, "a", duration_s=40, signals=signals, labels=labels, sfreq=256)
    crop = replace(whole, name="a@15", start_s=15, duration_s=25)
    page = np.s_[20 * 256 : 30 * 256 + 1]
    with open_review(write_page(tmp_path, [ReviewItem("a@15", 5, 15)], [crop], "label")) as review:
        assert review.page.inner_text("#notch option:checked") == "60 Hz (auto)"
        choose(review, sensitivity=7, low=0, high=0, notch=0)
        traces, texts = drawn(review)
        assert list(traces)[3:5] == ["P7-O1", "Fp2-F8"] and len(traces) == 19 and "70 µV" in texts
        width = review.page.locator("#eeg .area").bounding_box()["width"]
        assert 20 + 10 * traces["Fp1-F7"][0] / width == pytest.approx(time_s[page])
        assert_shows(traces["Fp1-F7"], (by_name["Fp1"] - by_name["F7"])[page], 7)
        assert "150 µV/mm" in texts or "200 µV/mm" in texts
        assert_shows(traces["EKG1"], signals[-1][page], 200 if "200 µV/mm" in texts else 150)

        review.press("v", "ArrowDown")
        assert_shows(drawn(review)[0]["T4"], (by_name["T4"] - signals[:19].mean(axis=0))[page], 10)

        choose(review, montage="As recorded", low=1.6, high=35, notch=60)
        expected = by_name["F7"]
        for b, a in (
            butter(1, 1.6, "highpass", fs=256),
            butter(2, 35, fs=256),
            iirnotch(60, 10, 256),
        ):
            expected = lfilter(b, a, expected)
        assert_shows(drawn(review)[0]["F7-REF"], expected[page], 10, tolerance_uv=0.6)


def test_the_traces_fill_a_small_window_and_turn_wherever_the_focus_is(tmp_path):
    given = Event(100, 120)
    whole = recording(tmp_path, "a" * 80, [given], duration_s=300)
    item = ReviewItem(whole.name, 95, 125, given, Event(102, 120), "onset marked 2 s early; " * 9)
    with open_review(write_page(tmp_path, [item], [whole], "correct"), 1366, 650) as review:
        box = review.page.locator("#eeg").bounding_box()
        assert box["width"] == 1366 and box["height"] > 0.7 * 650
        size = review.page.eval_on_selector("html", "h => [h.scrollWidth, h.scrollHeight]")
        assert size == [1366, 650]

        review.press("End")
        assert review.on_screen == (170, 180)
        review.press("Home")
        assert review.on_screen == (40, 50)
        for control, key in [
            *((name, "PageDown") for name in ("#rater", "#comment", '[name="onset"]', "#low")),
            *((name, "ArrowRight") for name in ("#sensitivity", "#blind", "#keep")),
        ]:
            from_s = review.on_screen[0]
            review.page.focus(control)
            review.press(key)
            assert review.on_screen[0] == from_s + 10, control
        assert [review.page.input_value(f"#{name}") for name in ("low", "sensitivity")] == [
            "0.5",
            "auto",
        ]

        review.page.hover("#comment")
        review.page.mouse.wheel(0, -300)
        review.page.wait_for_selector('#eeg .area[data-from="107"]')
        assert review.marks == [(100, 120)] and review.text("progress") == "0 of 1 answered"


def test_annotations_and_the_clock_follow_a_pause_in_the_recording(tmp_path):
    text = "<b>Patient presses the button</b>"
    start = datetime(2021, 3, 4, 13, 5, 0)
    whole = recording(tmp_path, "a", duration_s=12, start=start, annotations=[(2.5, 1, text)])
    # From the record at 6 s on, every one starts 80 s later.
    content = whole.source.path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(6, 12):
        old, new = (f"+{at}\x14\x14".encode().ljust(7, b"\0") for at in (second, second + 80))
        content = content.replace(old, new)
    whole.source.path.write_bytes(content)
    with open_review(write_page(tmp_path, [ReviewItem("a", 0, 10)], [whole], "label")) as review:
        choose(review, axis="clock")
        _, texts = drawn(review)
        second_px = texts["13:05:01"]
        assert texts[text] == pytest.approx(2.5 * second_px, abs=6)
        assert texts["Gap of 80 s in the recording"] == pytest.approx(6 * second_px, abs=6)
        assert texts["13:06:27"] == pytest.approx(7 * second_px, abs=6)
        review.press("a")
        review.type_time("offset", "13:05:30")
        assert "was not taken" in review.text("status")
        review.type_time("offset", "13:06:28")
        choose(review, axis="elapsed")
        assert review.marks == [(0, 8)]
        review.page.uncheck("#annotations")
        assert text not in drawn(review)[1]


def test_items_share_their_eeg_and_a_sample_takes_about_a_byte(tmp_path):
    whole = recording(tmp_path, "a", labels=ELECTRODES, sfreq=256)
    items = [ReviewItem("a", start_s, start_s + 10) for start_s in range(0, 100, 10)]
    size = write_page(tmp_path, items, [whole], "label").stat().st_size
    assert size < 100_000 + 1.3 * 19 * 256 * 100
