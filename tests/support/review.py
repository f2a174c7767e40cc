"""Works a review page in headless Chromium, with the keys and the mouse as a person would.

with open_review(path) as review:
    review.go_to(0)
    review.drag("onset", 12.5)
    review.answer("yes")
    answers = read_answers(review.export(tmp_path / "answers.csv"))

Times count from the start of the source file.
"""

import json
from contextlib import contextmanager

from bundl_jax.annotation.review import write_review_page
from bundl_jax.data.edf import EdfSource
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from tests.support.browser import open_page
from tests.support.edf import write_edf

ANSWER_KEYS = {"keep": "1", "accept": "2", "yes": "3", "maybe": "4", "no": "5", "artefact": "6"}
_UNPACKED = """async () => {
  while (document.getElementById("eeg").ariaBusy === "true") {
    await new Promise((go) => setTimeout(go, 10));
  }
}"""


class Review:
    def __init__(self, page):
        self.page = page
        self.page.evaluate(_UNPACKED)

    @property
    def stretches(self):
        """The `(file, from_s, to_s)` of each item."""
        content = json.loads(self.text("content"))
        files = [recording["file"] for recording in content["recordings"]]
        return [(files[item["recording"]], item["from"], item["to"]) for item in content["items"]]

    @property
    def marks(self):
        """The `(onset_s, offset_s)` of each seizure that is marked in the current item."""
        times = [
            round(sum(float(part) * 60**n for n, part in enumerate(text.split(":")[::-1])), 2)
            for text in self.page.eval_on_selector_all(".mark input", "f => f.map(f => f.value)")
        ]
        return list(zip(times[::2], times[1::2], strict=True))

    @property
    def on_screen(self):
        """The `(from_s, to_s)` of the page of EEG."""
        ends = self.page.eval_on_selector("#eeg .area", "a => [a.dataset.from, a.dataset.to]")
        return tuple(map(float, ends))

    def text(self, element_id):
        return self.page.text_content(f"#{element_id}")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.page.evaluate(_UNPACKED)

    def go_to(self, index):
        self.press("l")
        self.page.locator("#items button").nth(index).click()
        self.page.evaluate(_UNPACKED)

    def answer(self, choice):
        """Answers, and again after each page that is still to be read, until it is recorded."""
        for _ in range(100):
            self.press(ANSWER_KEYS[choice])
            if self.text("status").startswith("Item "):
                return
        raise AssertionError(self.text("status"))

    def set_rater(self, name):
        self.page.fill("#rater", name)
        self.press("Enter")

    def point_at(self, time_s, plot="eeg"):
        area = self.page.locator(f"#{plot} .area")
        box = area.bounding_box()
        from_s, to_s = (float(area.get_attribute(f"data-{end}")) for end in ("from", "to"))
        x = box["x"] + box["width"] * (time_s - from_s) / (to_s - from_s)
        self.page.mouse.move(x, box["y"] + box["height"] / 2)

    def drag_across(self, from_s, to_s, plot="eeg"):
        self.point_at(from_s, plot)
        self.page.mouse.down()
        self.point_at(to_s, plot)
        self.page.mouse.up()

    def drag(self, edge, time_s, mark=0, plot="overview"):
        """Drags an `onset` or `offset` in the `overview` or the `eeg`. It snaps to 0.1 s."""
        self.drag_across(self.marks[mark][edge == "offset"], time_s, plot)

    def type_time(self, edge, text, mark=0):
        self.page.locator(f'.mark [name="{edge}"]').nth(mark).fill(str(text))
        self.press("Enter")

    def mark(self, seizures):
        """Replaces the marks of an item that was just opened, by typing each pair of times."""
        self.press(*"x" * len(self.marks), *"a" * len(seizures))
        for number, (onset_s, offset_s) in enumerate(seizures):
            self.type_time("offset", offset_s, number)
            self.type_time("onset", onset_s, number)

    def reload(self):
        self.page.reload()
        self.page.evaluate(_UNPACKED)

    def export(self, path):
        with self.page.expect_download() as download:
            self.page.click("#export")
        download.value.save_as(path)
        return path


def recording(root, name, events=(), subject="P1", duration_s=100, **edf):
    """Unless `edf` says otherwise, of two channels, which are quick to draw."""
    edf = {"labels": ["C3", "C4"], "sfreq": 64, "duration_s": duration_s} | edf
    path = write_edf(root / f"{name}.edf", **edf)
    return Recording(name, subject, float(duration_s), tuple(events), EdfSource(path))


def write_page(root, items, recordings, mode, traces=None, title="Review", **options):
    path = root / "review.html"
    options |= {"title": title, "mode": mode}
    write_review_page(path, items, recordings, Preprocessing(), traces or {}, **options)
    return path


@contextmanager
def open_review(path, width=1366, height=650):
    with open_page(path, width, height) as page:
        yield Review(page)
