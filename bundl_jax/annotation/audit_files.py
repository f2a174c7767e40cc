"""What an audit writes: its ranked table, the proposed events, and a review page."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bundl_jax.annotation.audit import Abstention, Audit, Doubt
from bundl_jax.annotation.review import (
    Answer,
    ReviewItem,
    Trace,
    source_name,
    write_answers,
    write_review_page,
)
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Event, Recording
from bundl_jax.data.tables import write_table
from bundl_jax.errors import UserError
from bundl_jax.evaluation.predictions import RecordingPrediction
from bundl_jax.storage import file_sha256, read_versioned, write_json

FORMAT_VERSION = 2
DOUBTS, PROPOSED, PAGE = FILES = ("doubtful_labels.tsv", "proposed_events.tsv", "review.html")
UNJUDGED = "unjudged_labels.tsv"
ALL_FILES = (DOUBTS, UNJUDGED, PROPOSED, PAGE)

_SUMMARY = "audit.json"
_CONTEXT_S = 30.0
_COLUMNS = (
    *("rank", "file", "subject", "problem", "seconds", "probability", "note"),
    *("given_onset", "given_offset", "proposed_onset", "proposed_offset"),
)
_UNJUDGED_COLUMNS = ("file", "subject", "given_onset", "given_offset", "note")


def check_replaceable(folder: Path) -> None:
    """Refuses to overwrite anything but an earlier audit's own, unedited files."""
    if folder.is_file():
        raise UserError(f"{folder} is a file; --out must name a folder.")
    earlier: Mapping[str, str] = {}
    if (summary := folder / _SUMMARY).exists():
        content = read_versioned(summary, FORMAT_VERSION)
        earlier = content.get("sha256", {})
    for name in ALL_FILES:
        if (path := folder / name).exists() and file_sha256(path) != earlier.get(name):
            raise UserError(f"{path} was edited, or is not from an audit. Choose another --out.")


def write_audit(
    folder: Path,
    audit: Audit,
    predictions: Sequence[RecordingPrediction],
    recordings: Sequence[Recording],
    preprocessing: Preprocessing,
    *,
    origin: str,
    top: int = 50,
) -> None:
    """Times in the files count from the start of the source file, also for a crop.

    Args:
        recordings: Also those without predictions, which keep their labels.
        origin: Names the model that predicted.
        top: How many of the most doubtful events the page asks about.
    """
    check_replaceable(folder)
    by_name = {recording.name: recording for recording in recordings}
    rows = [_row(rank, d, by_name[d.recording]) for rank, d in enumerate(audit.doubts, 1)]
    write_table(folder / DOUBTS, pd.DataFrame(rows, columns=_COLUMNS))
    unjudged = [_unjudged_row(one, by_name[one.recording]) for one in audit.abstentions]
    write_table(folder / UNJUDGED, pd.DataFrame(unjudged, columns=_UNJUDGED_COLUMNS))
    answers = [a for r in recordings for a in _answers(r, audit.proposed.get(r.name, r.events))]
    write_answers(folder / PROPOSED, answers)
    write_review_page(
        folder / PAGE,
        _items(audit.doubts)[:top],
        recordings,
        preprocessing,
        {p.name: Trace(p.probability, p.uncertainty, p.window_s, p.step_s) for p in predictions},
        title=f"Label audit by {origin}",
        mode="correct",
    )
    summary = {
        "format_version": FORMAT_VERSION,
        "origin": origin,
        "recordings": len(predictions),
        "doubts": len(audit.doubts),
        "unjudged": len(audit.abstentions),
        **{name: None if math.isnan(value) else value for name, value in audit.errors.items()},
        "sha256": {name: file_sha256(folder / name) for name in ALL_FILES},
    }
    write_json(folder / _SUMMARY, summary)


def _row(rank: int, doubt: Doubt, recording: Recording) -> tuple[Any, ...]:
    times = [
        round(recording.start_s + getattr(event, end), 2) if event else None
        for event in (doubt.given, doubt.proposed)
        for end in ("onset_s", "offset_s")
    ]
    found = doubt.problem, round(doubt.seconds, 1), round(doubt.probability, 3), doubt.note
    return rank, source_name(recording), recording.subject, *found, *times


def _unjudged_row(abstention: Abstention, recording: Recording) -> tuple[Any, ...]:
    given = abstention.given
    times = (round(recording.start_s + time_s, 2) for time_s in (given.onset_s, given.offset_s))
    return source_name(recording), recording.subject, *times, abstention.note


def _answers(recording: Recording, events: Sequence[Event]) -> list[Answer]:
    start_s = recording.start_s
    in_file = [Event(start_s + e.onset_s, start_s + e.offset_s, e.confidence) for e in events]
    stretch = start_s, start_s + recording.duration_s
    return [
        Answer(source_name(recording), recording.subject, "", *stretch, event, is_checked=False)
        for event in in_file or [None]  # type: ignore[list-item]
    ]


def _items(doubts: Sequence[Doubt]) -> list[ReviewItem]:
    """One for each event, in the order of its worst doubt."""
    notes = defaultdict(list)
    for doubt in doubts:
        notes[doubt.recording, doubt.given, doubt.proposed].append(doubt.note)
    items = []
    for (name, given, proposed), texts in notes.items():
        times_s = [t for e in (given, proposed) if e for t in (e.onset_s, e.offset_s)]
        stretch = min(times_s) - _CONTEXT_S, max(times_s) + _CONTEXT_S
        items.append(ReviewItem(name, *stretch, given, proposed, "; ".join(texts)))
    return items
