"""The steps that change a project. Each holds its lock, and finishes an interrupted retraining."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bundl_jax.annotation.live import journal
from bundl_jax.annotation.live.export import training_command, write_labels
from bundl_jax.annotation.live.project import Project, changing
from bundl_jax.annotation.live.reviews import UNNAMED, Review, label_windows
from bundl_jax.annotation.live.rounds import Round, add_round, pending, read_rounds
from bundl_jax.annotation.live.sources import find_trouble, locate
from bundl_jax.annotation.live.submission import Sorted, read_reviews, sort_out
from bundl_jax.errors import UserError, require

logger = logging.getLogger(__name__)


def query(folder: Path, seconds: float | None = None, data: Path | None = None) -> Round | None:
    """The round that waits for answers, or else a new one; None if nothing is left to ask."""
    require(seconds is None or 0 < seconds < math.inf, "--seconds", seconds, "above 0")
    with changing(folder) as project:
        project = locate(project, data)
        history = journal.read_history(project)
        if asking := pending(read_rounds(project), label_windows(project, history)):
            unused = " --seconds applies only to a new one." if seconds else ""
            logger.info("Round %d has no answers yet, so its page stays.%s", asking.number, unused)
            _retrain(project, history)
        else:
            from bundl_jax.annotation.live.choosing import choose

            questions, predictions = choose(project, history, seconds or project.options.seconds)
            if not questions:
                return None
            asking = add_round(project, questions, predictions)
        if not asking.page.exists():
            asking.write_page()
        return asking


def submit(folder: Path, table: Path, rater: str = "", restore: bool = False) -> Sorted:
    """Stores what is new in `table`, and only then retrains. It does not need the recordings."""
    with changing(folder) as project:
        history = journal.read_history(project)
        reviews = read_reviews(project, table, history, rater)
        if not reviews:
            raise UserError(f"{table} holds no answers. Answer on the page, then export again.")
        found = sort_out(reviews, history, restore)
        if found.new:
            _mention_unasked(project, found.new)
            _mention_newcomers(found.new, history)
            journal.append(project, found.new, table)
            logger.info("The answers are stored.")
        _retrain(project, journal.read_history(project))
        return found


def export(folder: Path, out: Path, data: Path | None = None) -> str:
    """Writes the labels, even if the recordings are gone, and returns the command to train."""
    with changing(folder) as project:
        if data is not None:
            project = locate(project, data)
        elif trouble := find_trouble(project):
            logger.warning("%s", trouble)
        history = journal.read_history(project)
        write_labels(project, history, out)
        _retrain(project, history)
        return training_command(project, history, out)


def _retrain(project: Project, history: Sequence[Review]) -> None:
    labels = label_windows(project, history)
    if labels.has_both_classes and not journal.head_folder(project, history).exists():
        from bundl_jax.annotation.live import learning

        learning.set_up_jax()
        learning.current_head(project, history, learning.make_pool(project, labels))


def _mention_newcomers(reviews: Sequence[Review], history: Sequence[Review]) -> None:
    """A mistyped name would turn a correction into a second opinion."""
    if earlier := {review.rater for review in history} - {UNNAMED}:
        for rater in sorted({review.rater for review in reviews} - earlier - {UNNAMED}):
            logger.warning("%r counts as a new rater, beside %s.", rater, sorted(earlier))


def _mention_unasked(project: Project, reviews: Sequence[Review]) -> None:
    """Such labels are welcome, but may be meant for another project with the same file names."""
    asked = np.zeros(project.n_windows, bool)
    for one in read_rounds(project):
        asked |= one.asked()
    if unasked_s := int((label_windows(project, reviews).reviewed & ~asked).sum()):
        logger.warning("No page of this project asked about %d s of these answers.", unasked_s)
