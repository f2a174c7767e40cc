"""Cutting a file down to the stretches that somebody reviewed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from bundl_jax.data.datasets.builder import ROUNDING_S, CorpusBuilder
from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.datasets.seizure_table import row_review
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError

# Spreadsheets round to hundredths, so times this close are taken to be one.
SAME_TIME_S = 0.01


class _Stretch(NamedTuple):
    from_s: float
    to_s: float
    raters: frozenset[str]


def reviewed_crops(
    whole: Recording, path: Path, found: Sequence[Row], corpus: CorpusBuilder
) -> list[Recording]:
    """The stretches of `whole` that the rows `found` of the table at `path` say were reviewed."""
    stretches = _joined([_stretch(whole, path, row) for row in found])
    crops = []
    for from_s, to_s, raters in stretches:
        # Without the file, a single stretch from its start cannot be told from the whole.
        is_whole = len(stretches) == 1 and from_s == 0 and not to_s < whole.duration_s
        theirs = [event for event in whole.events if event.rater in raters]
        crops.append(
            replace(
                whole,
                name=whole.name if is_whole else f"{whole.name}@{from_s:.12g}",
                start_s=from_s,
                duration_s=round(to_s - from_s, 9) if to_s < math.inf else math.nan,
                events=_counted_from(from_s, clip_events(theirs, from_s, to_s)),
                raters=tuple(sorted(raters - {""})),
            )
        )
    kept_s = sum(event.duration_s for crop in crops for event in crop.events)
    if sum(event.duration_s for event in whole.events) - kept_s > SAME_TIME_S:
        corpus.note("Files with seizures that were cut to the reviewed time", whole.name)
    return crops


def clip_events(events: Sequence[Event], from_s: float, to_s: float) -> list[Event]:
    """The parts of `events` between two times."""
    return [
        replace(event, onset_s=max(event.onset_s, from_s), offset_s=min(event.offset_s, to_s))
        for event in events
        if event.offset_s > from_s and event.onset_s < to_s
    ]


def _counted_from(start_s: float, events: Sequence[Event]) -> tuple[Event, ...]:
    return tuple(
        replace(e, onset_s=round(e.onset_s - start_s, 9), offset_s=round(e.offset_s - start_s, 9))
        for e in events
    )


def _stretch(whole: Recording, path: Path, row: Row) -> _Stretch:
    from_s, to_s = row_review(path, row)
    end_s = math.inf if math.isnan(whole.duration_s) else whole.duration_s
    if from_s >= end_s or end_s + ROUNDING_S < to_s < math.inf:
        raise UserError(
            f"{row.where}: the reviewed stretch, {from_s:.10g} to {to_s:.10g} s, lies outside "
            f"{whole.name}, which lasts {end_s:.10g} s. Check that the file is the one reviewed."
        )
    return _Stretch(
        from_s, end_s if to_s >= end_s - SAME_TIME_S else to_s, frozenset([row.text("rater")])
    )


def _joined(stretches: Sequence[_Stretch]) -> list[_Stretch]:
    """Disjoint stretches, cut wherever the raters change: nobody votes on time they did not see."""
    distinct = set(stretches)
    joined: list[_Stretch] = []
    for from_s, to_s in pairwise(sorted({t for s in distinct for t in (s.from_s, s.to_s)})):
        raters = frozenset(r for s in distinct if s.from_s <= from_s < s.to_s for r in s.raters)
        if joined and joined[-1].raters == raters and from_s - joined[-1].to_s < SAME_TIME_S:
            joined[-1] = joined[-1]._replace(to_s=to_s)
        elif raters:
            joined.append(_Stretch(from_s, to_s, raters))
    return joined
