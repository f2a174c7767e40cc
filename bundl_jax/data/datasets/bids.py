"""BIDS trees, SzCORE's among them: `*_eeg.edf` beside `*_events.tsv`."""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.chbmit import person
from bundl_jax.data.datasets.files import SIGNAL_PATTERN, Files, by_stem
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.datasets.rows import rows
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.montages import electrode_name
from bundl_jax.data.recording import Event, Recording
from bundl_jax.data.tables import read_table
from bundl_jax.errors import UserError
from bundl_jax.storage import read_json

logger = logging.getLogger(__name__)

_EVENTS = r".+_events\.tsv"
_SIGNAL = r".+_i?eeg\.(edf|bdf)"
_SEIZURE = re.compile(r"(sz|seizure)([_-].*)?", re.IGNORECASE)
_TYPE_COLUMNS = ("eventtype", "trial_type")
_ALIASES = {"event_type": "eventtype", "recording_duration": "recordingduration"}
# These hold other copies of the recordings, and detectors' output under the same names.
_NOT_RAW = {"derivatives", "sourcedata"}


@dataclass
class _EventsFile:
    events: list[Event] = field(default_factory=list)
    duration_s: float | None = None
    channels: list[str] = field(default_factory=list)
    other_types: Counter[str] = field(default_factory=Counter)


def read_events(path: Path) -> tuple[tuple[Event, ...], float | None]:
    """The seizures of one events file, sorted, and the recording's duration if it states one."""
    content = _read_events_file(path, logger.warning)
    _report_other_types(content.other_types, logger.warning)
    return tuple(sorted(content.events, key=lambda event: event.onset_s)), content.duration_s


def recognises(files: Files) -> bool:
    if any(path.name.startswith("sub-") for path in files.named(f"{_EVENTS}|{_SIGNAL}")):
        return True
    # Outside BIDS names, a lab's `recording.edf` may have a detector's output lying beside it.
    has_other_signals = len(files.named(SIGNAL_PATTERN)) > len(files.named(_SIGNAL))
    return bool(files.named(_EVENTS)) and not has_other_signals


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    raw = []
    for path in files.paths:
        if folders := _NOT_RAW.intersection(path.relative_to(files.root).parts):
            corpus.warn(f"The folder {min(folders)} was not read.")
        else:
            raw.append(path)
    files = Files(files.root, tuple(raw))
    signals, tables, sidecars = (
        {path.stem.rpartition("_")[0]: path for path in by_stem(files.named(pattern)).values()}
        for pattern in (_SIGNAL, _EVENTS, r".+_i?eeg\.json")
    )
    for path in files.named(rf"{SIGNAL_PATTERN}|.+_i?eeg\.(vhdr|set|fif)"):
        if not re.fullmatch(_SIGNAL, path.name, re.IGNORECASE):
            corpus.note("Signal files left out, not being *_eeg.edf or *_eeg.bdf", path.name)

    other_types: Counter[str] = Counter()
    for name in signals | tables:
        content = _EventsFile()
        if name in tables:
            content = _read_events_file(tables[name], corpus.warn)
        else:
            corpus.note("Recordings without an events file, read as seizure-free", name)
        other_types += content.other_types
        if match := re.match(r"sub-([^_]+)", name):
            subject = person(match[1], corpus)
        else:
            subject = name
            corpus.note("Files without sub-<label>, whose split may leak a person", name)
        electrodes = (electrode_name(label) or label for label in content.channels)
        recording = Recording(
            name,
            subject,
            content.duration_s or _sidecar_duration_s(sidecars.get(name)),
            tuple(content.events),
            onset_channels=tuple(dict.fromkeys(electrodes)),
        )
        corpus.add(recording, signals.get(name))
    _report_other_types(other_types, corpus.warn)


def _read_events_file(path: Path, warn: Callable[[str], None]) -> _EventsFile:
    table = read_table(path, ("onset", "duration"), aliases=_ALIASES, warn=warn)
    if not any(column in table for column in _TYPE_COLUMNS):
        raise UserError(
            f"{path} has no column eventType or trial_type. Add one that says 'sz' for a seizure."
        )
    content = _EventsFile()
    for row in rows(path, table, ("onset", "duration", "confidence", "recordingduration")):
        if row.has("recordingduration"):
            duration_s = row.seconds("recordingduration")
            if duration_s < 0 or content.duration_s not in (None, duration_s):
                raise UserError(
                    f"{row.where}: recordingDuration {duration_s:g} is negative or differs from "
                    "an earlier row's. Correct it."
                )
            content.duration_s = duration_s
        types = [row.text(column) for column in _TYPE_COLUMNS if row.has(column)]
        if not any(map(_SEIZURE.fullmatch, types)):
            content.other_types.update(
                kind for kind in types[:1] or ["n/a"] if kind.lower() != "bckg"
            )
            continue
        onset_s, length_s = row.seconds("onset"), row.seconds("duration")
        if length_s < 0:
            raise UserError(f"{row.where}: duration {length_s:g} is negative. Correct it.")
        offset_s = round(onset_s + length_s, 9)
        content.events.append(Event(onset_s, offset_s, row.share("confidence", default=1.0)))
        if row.has("channels") and row.text("channels").lower() != "all":
            content.channels += re.findall(r"[^,\s][^,]*", row.text("channels"))
    return content


def _report_other_types(types: Counter[str], warn: Callable[[str], None]) -> None:
    if types:
        counts = [f"{kind!r} ({count})" for kind, count in types.most_common()]
        warn(f"Event types not read as seizures: {name_a_few(counts, limit=30)}.")


def _sidecar_duration_s(path: Path | None) -> float:
    content = read_json(path) if path else None
    duration_s = content.get("RecordingDuration") if isinstance(content, dict) else None
    return float(duration_s) if isinstance(duration_s, int | float) else math.nan
