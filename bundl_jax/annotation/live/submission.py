"""Reading a submitted table, and telling what in it is new."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from bundl_jax.annotation.live.project import Project
from bundl_jax.annotation.live.reviews import UNNAMED, Review, standing
from bundl_jax.annotation.review import Answer, read_answers
from bundl_jax.annotation.review.answers import DECIMALS
from bundl_jax.data.datasets.folder import FileIndex
from bundl_jax.data.datasets.reviewed import SAME_TIME_S
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.labels import flatten_events
from bundl_jax.data.recording import Event
from bundl_jax.data.text import match_key
from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)


@dataclass
class Sorted:
    """A table's reviews, by what the project knows of them.

    Attributes:
        new: To be stored.
        corrections: Those of `new` that replace an earlier answer.
        known: They say what holds already.
        outdated: They say what held once, and was corrected since.
    """

    new: list[Review] = field(default_factory=list)
    corrections: list[Review] = field(default_factory=list)
    known: list[Review] = field(default_factory=list)
    outdated: list[Review] = field(default_factory=list)


def read_reviews(
    project: Project, path: Path, history: Sequence[Review], rater: str = ""
) -> list[Review]:
    """A review for each rater's stretch. `rater` signs the rows that have none.

    Raises:
        UserError: Names the first row that is malformed or contradicts another.
    """
    index = FileIndex(list(project.recordings))
    spellings = {match_key(review.rater): review.rater for review in history}
    stretches: dict[tuple[str, str, float, float], list[Review]] = defaultdict(list)
    other_subject = ""
    for answer in read_answers(path):
        name = " ".join((answer.rater or rater).split()) or UNNAMED
        row = _checked(project, index, answer, spellings.setdefault(match_key(name), name))
        siblings = stretches[row.file, row.rater, row.from_s, row.to_s]
        for sibling in siblings:
            if _exclude_each_other(row.seizures, sibling.seizures):
                raise _contradiction(row, sibling)
        siblings.append(row)
        subject = project.recordings[row.file].subject
        if match_key(answer.subject) not in ("", match_key(subject)) and not other_subject:
            other_subject = f"{row.where} has the subject {answer.subject!r}, not {subject!r}"
    reviews = [
        replace(
            found[0],
            seizures=flatten_events(s for row in found for s in row.seizures),
            comment="; ".join(dict.fromkeys(row.comment for row in found if row.comment)),
        )
        for found in stretches.values()
    ]
    _check_overlaps(reviews)
    if other_subject:
        logger.warning("%s. The project's subjects are kept.", other_subject)
    return reviews


def sort_out(reviews: Sequence[Review], history: Sequence[Review], restore: bool = False) -> Sorted:
    """By content alone, so that neither a file's name nor its layout matters.

    Args:
        restore: Whether what was said and then corrected counts as new.
    """
    result = Sorted()
    for review in reviews:
        earlier = list(filter(review.overlaps, history))
        now = [old for old in standing(earlier) if old.overlaps(review)]
        pasts = (standing(earlier[:count]) for count in range(1, len(earlier)))
        if _repeats(review, now):
            result.known.append(review)
        elif not restore and any(_repeats(review, past) for past in pasts):
            result.outdated.append(review)
        else:
            named = [old.rater for old in now if old.rater != UNNAMED]
            if review.rater == UNNAMED and named:
                raise UserError(
                    f"{review.where} has no rater, and {named[0]!r} has answered that time. Say "
                    "with --rater whose it is, to tell a correction from a second opinion."
                )
            result.new.append(review)
            if any(old.rater in (review.rater, UNNAMED) for old in now):
                result.corrections.append(review)
    return result


def _repeats(review: Review, others: Sequence[Review]) -> bool:
    """An unsigned review may repeat anyone's, and one without remarks takes none back."""
    remarks = {(other.is_artefact, other.comment) for other in others if other.overlaps(review)}
    if (review.is_artefact, review.comment) not in {(False, ""), *remarks}:
        return False
    raters = {other.rater for other in others} if review.rater == UNNAMED else {review.rater}
    return any(review.is_said_by(o for o in others if o.rater == rater) for rater in raters)


def _checked(project: Project, index: FileIndex, answer: Answer, rater: str) -> Review:
    """One row, as if it were its stretch's only one."""
    name = index.name(Row(answer.where, {"file": answer.file}))
    if name not in project.recordings:
        raise UserError(
            f"{answer.where} names {answer.file!r}, which is no recording of {project.folder}. "
            "Correct the name, or submit it to the project whose page it came from."
        )
    duration_s = project.recordings[name].duration_s
    from_s, to_s, event = answer.reviewed_from_s, answer.reviewed_to_s, answer.event
    last_s = max(from_s, to_s if to_s < math.inf else 0, event.offset_s if event else 0)
    if last_s > duration_s + SAME_TIME_S:
        raise UserError(
            f"{answer.where} reaches to {last_s:.10g} s, and {name} lasts {duration_s:.10g} s. "
            "Correct the times; they count from the start of the file."
        )
    from_s, to_s = round(from_s, DECIMALS), round(min(to_s, duration_s), DECIMALS)
    if to_s - from_s <= SAME_TIME_S:
        raise UserError(f"{answer.where}: the reviewed stretch has no length. Correct the times.")
    seizures: tuple[Event, ...] = ()
    if event is not None:
        values = (event.onset_s, event.offset_s, event.confidence)
        onset_s, offset_s, confidence = (round(value, DECIMALS) for value in values)
        seizures = (Event(onset_s, offset_s, confidence),)
    remarks = answer.is_artefact, answer.comment
    return Review(name, rater, from_s, to_s, seizures, answer.where, *remarks).part(from_s, to_s)


def _exclude_each_other(ours: Sequence[Event], theirs: Sequence[Event]) -> bool:
    """Of two rows on one stretch: a "no" beside a seizure, or two versions of a seizure."""
    if not (ours and theirs):
        return bool(ours or theirs)
    (a,), (b,) = ours, theirs
    return a != b and min(a.offset_s, b.offset_s) - max(a.onset_s, b.onset_s) > SAME_TIME_S


def _check_overlaps(reviews: Sequence[Review]) -> None:
    opinions = defaultdict(list)
    for review in reviews:
        opinions[review.file, review.rater].append(review)
    for found in opinions.values():
        for a, b in itertools.combinations(found, 2):
            if a.overlaps(b) and not a.part(b.from_s, b.to_s).is_said_by([b]):
                raise _contradiction(b, a)


def _contradiction(later: Review, earlier: Review) -> UserError:
    return UserError(
        f"{later.where} contradicts {earlier.where.rpartition(', ')[2]}: one rater gives two "
        f"answers on the same time of {later.file}. Delete or correct one."
    )
