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

from tests.support.browser import open_page


class Review:
    def __init__(self, page):
        self.page = page

    @property
    def stretches(self):
        """The `(file, from_s, to_s)` of each item."""
        content = json.loads(self.text("content"))
        files = [recording["file"] for recording in content["recordings"]]
        return [(files[item["recording"]], item["from"], item["to"]) for item in content["items"]]

    @property
    def marks(self):
        """The `(onset_s, offset_s)` of each seizure that is marked in the current item."""
        times = [float(field.input_value()) for field in self.page.locator(".mark input").all()]
        return list(zip(times[::2], times[1::2], strict=True))

    def text(self, element_id):
        return self.page.text_content(f"#{element_id}")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def go_to(self, index):
        self.page.locator("#items button").nth(index).click()

    def answer(self, verdict):
        """`yes`, `no` or `maybe`. The page then moves on to the next item."""
        self.press(verdict[0])

    def set_rater(self, name):
        self.page.fill("#rater", name)
        self.press("Enter")

    def drag(self, edge, time_s, mark=0, plot="overview"):
        """Drags an `onset` or `offset` in the `overview` or the `eeg`. It snaps to 0.1 s."""
        area = self.page.locator(f"#{plot} .area")
        handle = area.locator(f'[data-mark="{mark}"][data-edge="{edge}"]').bounding_box()
        box = area.bounding_box()
        from_s, to_s = (float(area.get_attribute(f"data-{end}")) for end in ("from", "to"))
        y = box["y"] + box["height"] / 2
        self.page.mouse.move(handle["x"] + handle["width"] / 2, y)
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + box["width"] * (time_s - from_s) / (to_s - from_s), y)
        self.page.mouse.up()

    def mark(self, seizures):
        """Replaces the current item's marks by typing each `(onset_s, offset_s)`."""
        self.press(*"x" * len(self.marks))
        for number, times_s in enumerate(seizures):
            self.press("Shift+ArrowLeft", "a")
            for edge, time_s in zip(("onset", "offset"), times_s, strict=True):
                self.page.locator(f'.mark [name="{edge}"]').nth(number).fill(str(time_s))
                self.press("Enter")

    def reload(self):
        self.page.reload()

    def export(self, path):
        with self.page.expect_download() as download:
            self.page.click("#export")
        download.value.save_as(path)
        return path


@contextmanager
def open_review(path, **size):
    with open_page(path, **size) as page:
        yield Review(page)
