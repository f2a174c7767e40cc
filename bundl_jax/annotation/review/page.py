"""Builds the review page. Within it, every time counts from the start of the source file."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import jinja2
import numpy as np

from bundl_jax.annotation.review.answers import COLUMNS, DECIMALS
from bundl_jax.annotation.review.excerpts import BLOCK_SAMPLES, Excerpts, Span
from bundl_jax.annotation.review.items import ReviewItem, Trace, source_name
from bundl_jax.data.datasets.seizure_table import (
    END_OF_FILE,
    MAYBE_CONFIDENCE,
    REVIEW_FORMAT_VERSION,
)
from bundl_jax.data.display_settings import HIGH_HZ, LOW_HZ, NOTCH_Q, SENSITIVITIES_UV_MM
from bundl_jax.data.labels import flatten_events, merge_raters
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Event, Recording
from bundl_jax.errors import UserError, require_choice
from bundl_jax.evaluation.events import window_edges_s
from bundl_jax.storage import fingerprint, write_text

CONTEXT_S = 60.0

_SCRIPTS = (
    *("work.js", "times.js", "answers.js", "export.js", "signal.js", "plot.js", "eeg.js"),
    *("overview.js", "panels.js", "actions.js", "pointer.js", "controls.js"),
)


def write_review_page(
    path: str | Path,
    items: Sequence[ReviewItem],
    recordings: Sequence[Recording],
    preprocessing: Preprocessing,
    traces: Mapping[str, Trace],
    *,
    title: str,
    mode: Literal["correct", "label"],
    rater: str = "",
    blind: bool = False,
) -> None:
    """Writes one HTML file in which a person answers `items`, offline; see docs/review.md.

    Args:
        items: In the order in which they are asked. A stretch is cut to its recording.
        recordings: Those that the items name and, to `correct`, all others that keep their labels.
            Several raters' labels are averaged; use `merge_raters` first for another rule.
        preprocessing: Its montage is offered beside the bipolar, average and recorded ones.
        traces: By recording name. A recording may have none.
        mode: `correct` exports all labels of all `recordings`, with the answers applied. `label`
            exports the answered stretches alone, and does not show the recordings' labels.
        rater: The name that the page starts with.
        blind: Start with the model hidden until each item is answered.
    """
    require_choice("mode", mode, ("correct", "label"))
    by_name = {recording.name: recording for recording in recordings}
    items = [_within_recording(item, by_name) for item in items]
    names = by_name if mode == "correct" else dict.fromkeys(item.recording for item in items)
    numbers = {name: number for number, name in enumerate(names)}
    excerpts = Excerpts(preprocessing)
    described = _add_excerpts(excerpts, items, by_name, mode)
    content = {
        "format_version": REVIEW_FORMAT_VERSION,
        "title": title,
        "mode": mode,
        "rater": rater,
        "table": {"columns": COLUMNS, "decimals": DECIMALS, "maybe": MAYBE_CONFIDENCE},
        "blind": blind,
        "block_samples": BLOCK_SAMPLES,
        "sensitivities": SENSITIVITIES_UV_MM,
        "filters": {"low_hz": LOW_HZ, "high_hz": HIGH_HZ, "notch_q": NOTCH_Q},
        "layouts": excerpts.layouts,
        "recordings": [_describe_recording(by_name[name], mode) for name in names],
        "items": [
            {
                "recording": numbers[item.recording],
                **_describe_item(item, by_name[item.recording], traces.get(item.recording), mode),
                **excerpt,
            }
            for item, excerpt in zip(items, described, strict=True)
        ],
    }
    page = jinja2.Template(_template("review.html"), autoescape=True).render(
        content=content | {"fingerprint": fingerprint([content, excerpts.blocks])},
        blocks=excerpts.blocks,
        style=_template("review.css"),
        script="\n".join(map(_template, _SCRIPTS)),
    )
    write_text(Path(path), page)


def _template(name: str) -> str:
    return (files("bundl_jax.annotation.review") / "templates" / name).read_text(encoding="utf-8")


def _within_recording(item: ReviewItem, by_name: Mapping[str, Recording]) -> ReviewItem:
    if item.recording not in by_name:
        raise UserError(f"A review item names {item.recording!r}, which is not a given recording.")
    duration_s = by_name[item.recording].duration_s
    start_s, stop_s = max(item.start_s, 0.0), min(item.stop_s, duration_s)
    if not start_s < stop_s < math.inf:
        raise UserError(
            f"The review item at {item.start_s:g} to {item.stop_s:g} s holds no part of "
            f"{item.recording}, which lasts {duration_s:g} s."
        )
    return replace(item, start_s=start_s, stop_s=stop_s)


def _with_context(item: ReviewItem, mode: str) -> Span:
    """A correction is about events, and a new label about the whole stretch."""
    events = [event for event in (item.given, item.proposed) if event]
    asked_s = [item.start_s, item.stop_s]
    if mode == "correct" and events:
        asked_s = [time_s for event in events for time_s in (event.onset_s, event.offset_s)]
    return min(item.start_s, min(asked_s) - CONTEXT_S), max(item.stop_s, max(asked_s) + CONTEXT_S)


def _add_excerpts(
    excerpts: Excerpts, items: Sequence[ReviewItem], by_name: Mapping[str, Recording], mode: str
) -> list[dict[str, Any]]:
    """Each recording is opened once."""
    positions = defaultdict(list)
    for position, item in enumerate(items):
        positions[item.recording].append(position)
    described: dict[int, dict[str, Any]] = {}
    for name, group in positions.items():
        recording = by_name[name]
        spans_s = [
            (_file_time(recording, from_s), _file_time(recording, to_s))
            for from_s, to_s in (_with_context(items[position], mode) for position in group)
        ]
        described.update(zip(group, excerpts.add(recording, spans_s), strict=True))
    return [described[position] for position in range(len(items))]


def _describe_recording(recording: Recording, mode: str) -> dict[str, Any]:
    labels = flatten_events(merge_raters(recording, "mean").events) if mode == "correct" else ()
    has_length = not math.isnan(recording.duration_s)
    return {
        "file": source_name(recording),
        "subject": recording.subject,
        "from": _file_time(recording, 0),
        "to": _file_time(recording, recording.duration_s) if has_length else END_OF_FILE,
        "labels": [_describe_event(recording, label) for label in labels],
    }


def _describe_item(
    item: ReviewItem, recording: Recording, trace: Trace | None, mode: str
) -> dict[str, Any]:
    return {
        "from": _file_time(recording, item.start_s),
        "to": _file_time(recording, item.stop_s),
        "given": item.given and _describe_event(recording, item.given),
        "proposed": item.proposed and _describe_event(recording, item.proposed),
        "note": item.note,
        "trace": trace and _describe_trace(_with_context(item, mode), recording, trace),
    }


def _describe_trace(span_s: Span, recording: Recording, trace: Trace) -> dict[str, Any]:
    edges_s = window_edges_s(
        len(trace.probability), window_s=trace.window_s, step_s=trace.step_s, duration_s=math.inf
    )
    first = max(0, int(np.searchsorted(edges_s, span_s[0], side="right")) - 1)
    last = int(np.searchsorted(edges_s, span_s[1]))

    def shown(values: np.ndarray) -> list[float | None]:
        return [round(x, 3) if math.isfinite(x) else None for x in values[first:last].tolist()]

    return {
        "edges": [_file_time(recording, edge_s) for edge_s in edges_s[first : last + 1]],
        "probability": shown(trace.probability),
        "uncertainty": None if trace.uncertainty is None else shown(trace.uncertainty),
    }


def _describe_event(recording: Recording, event: Event) -> dict[str, float]:
    return {
        "onset": _file_time(recording, event.onset_s),
        "offset": _file_time(recording, event.offset_s),
        "confidence": float(event.confidence),
    }


def _file_time(recording: Recording, time_s: float) -> float:
    return round(float(recording.start_s + time_s), DECIMALS)
