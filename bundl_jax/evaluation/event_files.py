"""Pairs true and detected `*_events.tsv` files for SzCORE scoring."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

from bundl_jax.data.datasets.bids import read_events
from bundl_jax.data.datasets.files import list_files
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError
from bundl_jax.evaluation.event_metrics import Spans, as_spans
from bundl_jax.evaluation.szcore import Comparison

logger = logging.getLogger(__name__)

# Scoring holds ten samples a second in memory.
MAX_DURATION_S = 366 * 86_400

_ROUNDING_S = 1.0
# `bundl predict` names its output for x_eeg.edf x_eeg_events.tsv; BIDS calls it x_events.tsv.
_EVENTS = r"(.+?)(_i?eeg)?_events\.tsv"
_SIGNAL = r"(.+)_i?eeg\.(edf|bdf|json)"
_NOT_RAW = {"derivatives", "sourcedata"}


def read_comparisons(reference: Path, hypothesis: Path) -> list[Comparison]:
    """From two files, or from two trees whose files are paired by name.

    A recording without a hypothesis counts as one without detections. A hypothesis without a
    reference is left out, unless the reference tree holds the recording itself, which is then
    seizure-free. Each of these gives a warning.
    """
    for path in (reference, hypothesis):
        if not path.exists():
            raise UserError(f"There is no file or folder {path}.")
    if reference.is_dir() != hypothesis.is_dir():
        raise UserError(f"Give two files or two folders, not {reference} and {hypothesis}.")
    if reference.is_dir():
        comparisons = _compare_trees(reference, hypothesis)
    else:
        comparisons = [_compare(reference.name, reference, hypothesis)]
    untimed = dict.fromkeys(c.subject for c in comparisons if math.isnan(c.duration_s))
    _warn("No recordingDuration on either side, so no false alarms per day", list(untimed))
    return comparisons


def _compare_trees(reference: Path, hypothesis: Path) -> list[Comparison]:
    truths = _find(reference, _EVENTS, apart_from=hypothesis)
    detections = _find(hypothesis, _EVENTS, apart_from=reference)
    for root, found in ((reference, truths), (hypothesis, detections)):
        if not found:
            raise UserError(f"There is no *_events.tsv under {root}. Check the folder.")
    signals = _find(reference, _SIGNAL, apart_from=hypothesis)
    unmarked = [name for name in detections if name in signals and name not in truths]
    if not unmarked and not truths.keys() & detections.keys():
        raise UserError(
            f"No file under {hypothesis} is named like one under {reference}, such as "
            f"{next(iter(truths.values()))[0].name}. Give each hypothesis its reference's name."
        )

    missing, unmatched = [], []
    comparisons = [_compare(_subject(name), None, detections.pop(name)[0]) for name in unmarked]
    for name, paths in truths.items():
        partners = detections.pop(name, [])
        for path in paths:
            relative = path.relative_to(reference)
            partner = _partner(relative, partners, hypothesis, is_unique=len(paths) == 1)
            if partner:
                partners.remove(partner)
            else:
                missing.append(str(relative))
            comparisons.append(_compare(_subject(relative.as_posix()), path, partner))
        unmatched += partners
    unmatched += [path for paths in detections.values() for path in paths]

    _warn("Recordings without a hypothesis file, scored as having no detections", missing)
    _warn("Recordings without a reference file, scored as seizure-free", unmarked)
    _warn("Hypotheses without a reference, left out", [path.name for path in unmatched])
    known = truths.keys() | set(unmarked)
    unscored = [name for name in signals if name not in known and name.startswith("sub-")]
    _warn("Recordings with neither file, left out", unscored)
    nameless = [c.subject for c in comparisons if not c.subject.startswith("sub-")]
    _warn("Files without sub-<label>, each counted as a subject", nameless)
    return comparisons


def _find(root: Path, pattern: str, apart_from: Path) -> dict[str, list[Path]]:
    """By recording name. The other tree is passed over where it lies inside this one."""
    inner, outer = apart_from.resolve(), root.resolve()
    found: dict[str, list[Path]] = {}
    for path in list_files(root).paths:
        relative = path.relative_to(root)
        is_foreign = outer in inner.parents and inner in (outer / relative).parents
        match = re.fullmatch(pattern, path.name, re.IGNORECASE)
        if match and not is_foreign and _NOT_RAW.isdisjoint(relative.parts):
            found.setdefault(match[1].lower(), []).append(path)
    return found


def _partner(relative: Path, namesakes: Sequence[Path], root: Path, is_unique: bool) -> Path | None:
    """The one file of that name; where a name recurs, the one in the same folder."""
    if is_unique and len(namesakes) == 1:
        return namesakes[0]
    beside = [path for path in namesakes if path.parent == root / relative.parent]
    if len(beside) > 1 or (is_unique and namesakes and not beside):
        raise UserError(f"{namesakes[0]} and {namesakes[1]} both match {relative}. Remove one.")
    return beside[0] if beside else None


def _subject(relative: str) -> str:
    match = re.search(r"(?:^|/)(sub-[^_/]+)", relative.lower())
    return match[1] if match else relative


def _compare(subject: str, reference: Path | None, hypothesis: Path | None) -> Comparison:
    truth, duration_s = read_events(reference) if reference else ((), None)
    detected, other_duration_s = read_events(hypothesis) if hypothesis else ((), None)
    if duration_s and other_duration_s and abs(duration_s - other_duration_s) > _ROUNDING_S:
        logger.warning(
            "%s says the recording lasts %g s; the reference's %g s is used.",
            *(hypothesis, other_duration_s, duration_s),
        )
    stated_s = duration_s or other_duration_s
    duration_s = stated_s or max((event.offset_s for event in (*truth, *detected)), default=0.0)
    if duration_s > MAX_DURATION_S:
        raise UserError(
            f"{reference or hypothesis}: a recording of {duration_s:g} s is over the limit of a "
            "year. Give all times in seconds from its start."
        )
    spans = _spans(reference, truth, duration_s), _spans(hypothesis, detected, duration_s)
    return Comparison(subject, stated_s or math.nan, *spans)


def _spans(path: Path | None, events: Sequence[Event], duration_s: float) -> Spans:
    """Every row counts, whatever its confidence: a detector's threshold may lie below 0.5."""
    for event in events:
        where = f"{path}: the seizure from {event.onset_s:g} s to {event.offset_s:g} s"
        if event.duration_s == 0:
            logger.warning("%s has no length and is left out.", where)
        elif event.onset_s >= duration_s or event.offset_s <= 0:
            raise UserError(f"{where} lies outside the recording's {duration_s:g} s. Correct it.")
        elif event.onset_s < -_ROUNDING_S or event.offset_s > duration_s + _ROUNDING_S:
            logger.warning("%s is cut to the recording's %g s.", where, duration_s)
    return as_spans([Event(event.onset_s, event.offset_s) for event in events], duration_s)


def _warn(what: str, names: Sequence[str]) -> None:
    if names:
        logger.warning("%s (%d): %s.", what, len(names), name_a_few(names))
