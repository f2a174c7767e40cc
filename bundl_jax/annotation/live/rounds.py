"""A round's folder: what was asked, what the head said before it saw the answers, and the page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32

from bundl_jax.annotation.live.project import Project, numbered, stored, write_stored
from bundl_jax.annotation.live.reviews import WindowLabels
from bundl_jax.annotation.review import ReviewItem, Trace, write_review_page
from bundl_jax.data.datasets.reviewed import clip_events
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError
from bundl_jax.evaluation.events import detect_events
from bundl_jax.storage import atomic_path

# The probability of seizure, and the uncertainty.
Predictions = Float32[np.ndarray, "2 windows"]

THRESHOLD = 0.5
_SMOOTHING_S = 3.0
_NOTES = {
    "random": "drawn at random",
    "unfamiliar": "unlike all that was reviewed",
    "guide": "chosen by the pretrained detector",
}


class Question(NamedTuple):
    """`chosen_by` is a strategy, `guide` or `unfamiliar`."""

    file: str
    from_s: int
    to_s: int
    chosen_by: str


@dataclass(frozen=True)
class Round:
    project: Project
    number: int
    questions: Sequence[Question]

    @property
    def folder(self) -> Path:
        return self.project.folder / "rounds" / f"{self.number:03d}"

    @property
    def page(self) -> Path:
        return self.folder / "review.html"

    def asked(self) -> Bool[np.ndarray, "windows"]:
        asked = np.zeros(self.project.n_windows, bool)
        for question in self.questions:
            asked[self.project.windows[question.file]][question.from_s : question.to_s] = True
        return asked

    def predictions(self) -> Predictions | None:
        """None for a round without a head or a guide."""
        path = self.folder / "predictions.npy"
        try:
            return np.load(path, mmap_mode="r") if path.exists() else None
        except (ValueError, EOFError):
            raise UserError(f"{path} is damaged. Delete it; no label depends on it.") from None

    def write_page(self) -> None:
        """The same round always gives the same page, under which the browser finds its work."""
        project, predictions = self.project, self.predictions()
        traces = {}
        if predictions is not None:
            for name in {question.file for question in self.questions}:
                probability, uncertainty = predictions[:, project.windows[name]]
                traces[name] = Trace(probability, uncertainty, window_s=1.0, step_s=1.0)
        write_review_page(
            self.page,
            [_item(question, traces.get(question.file)) for question in self.questions],
            list(project.recordings.values()),
            project.preprocessing,
            traces,
            title=f"Round {self.number}",
            mode="label",
        )


def read_rounds(project: Project) -> list[Round]:
    rounds = []
    for number, folder in numbered(project.folder / "rounds").items():
        with stored(folder / "round.json") as content:
            rounds.append(Round(project, number, [Question(**q) for q in content["questions"]]))
    return rounds


def pending(rounds: Sequence[Round], labels: WindowLabels) -> Round | None:
    """The last round, until an answer to it is submitted."""
    return rounds[-1] if rounds and not labels.reviewed[rounds[-1].asked()].any() else None


def add_round(
    project: Project, questions: Sequence[Question], predictions: Predictions | None
) -> Round:
    new = Round(project, max(numbered(project.folder / "rounds"), default=0) + 1, questions)
    with atomic_path(new.folder) as partial:
        write_stored(partial / "round.json", {"questions": [q._asdict() for q in questions]})
        if predictions is not None:
            np.save(partial / "predictions.npy", predictions)
    return new


def _item(question: Question, trace: Trace | None) -> ReviewItem:
    file, from_s, to_s, chosen_by = question
    note = _NOTES.get(chosen_by, f"chosen by {chosen_by}")
    proposed = _proposal(question, trace) if trace else None
    return ReviewItem(file, from_s, to_s, proposed=proposed, note=note)


def _proposal(question: Question, trace: Trace) -> Event | None:
    """The detection that fills most of the stretch."""
    detected = detect_events(
        trace.probability,
        THRESHOLD,
        smoothing_s=_SMOOTHING_S,
        window_s=trace.window_s,
        step_s=trace.step_s,
        duration_s=len(trace.probability),
    )
    inside = clip_events(detected, question.from_s, question.to_s)
    return max(inside, key=lambda event: event.duration_s, default=None)
