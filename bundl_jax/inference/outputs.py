"""The tables that a detection is written to, and a name of its own for each recording's files."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bundl_jax.data.tables import write_table
from bundl_jax.inference.deferral import UncertainStretch
from bundl_jax.inference.detection import Detection

_UNKNOWN = "n/a"
_EVENT_COLUMNS = ["onset", "duration", "eventType", "confidence", "channels"]
_UNCERTAIN_COLUMNS = [
    "onset_s", "offset_s", "uncertain_s", "confidence", "probability", "expected_error_s",
]  # fmt: skip


def write_events(path: Path, detection: Detection) -> None:
    """SzCORE's TSV: a row per seizure, or one `bckg` row over the whole recording."""
    length = f"{detection.duration_s:.2f}"
    channels = detection.onset_channels or [_UNKNOWN] * len(detection.events)
    rows = []
    for event, channel in zip(detection.events, channels, strict=True):
        # The ends are rounded, not the duration, so that no event outlasts its recording.
        onset_s, offset_s = round(event.onset_s, 2), round(event.offset_s, 2)
        times = f"{onset_s:.2f}", f"{offset_s - onset_s:.2f}"
        rows.append((*times, "sz", f"{event.confidence:.2f}", channel))
    background = [("0.00", length, "bckg", _UNKNOWN, _UNKNOWN)]
    table = pd.DataFrame(rows or background, columns=_EVENT_COLUMNS)
    start = detection.start.strftime("%Y-%m-%d %H:%M:%S") if detection.start else _UNKNOWN
    write_table(path, table.assign(dateTime=start, recordingDuration=length))


def write_probabilities(path: Path, detection: Detection) -> None:
    columns = {name: getattr(detection, name) for name in ("time_s", "probability", "uncertainty")}
    write_table(path, pd.DataFrame(columns).round(7))


def write_uncertain(path: Path, stretches: Sequence[UncertainStretch]) -> None:
    """A row per stretch, ranked in the given order; only the header if there is none."""
    columns = {name: [getattr(s, name) for s in stretches] for name in _UNCERTAIN_COLUMNS}
    write_table(path, pd.DataFrame({"rank": range(1, len(stretches) + 1), **columns}).round(4))


def output_stems(files: Sequence[Path]) -> list[Path]:
    """For each file, where its outputs go within the output folder; no two are alike.

    Files that share a stem keep the folders that tell them apart, which is how `bundl score`
    pairs them. Within one folder they are numbered. Case is ignored, as some disks ignore it.
    """
    folders = [os.path.normpath(file.absolute().parent) for file in files]
    namesakes = defaultdict(list)
    for file, folder in zip(files, folders, strict=True):
        namesakes[file.stem.casefold()].append(folder)
    shared = {stem: os.path.commonpath(group) for stem, group in namesakes.items()}
    wanted = [
        Path(folder).relative_to(shared[file.stem.casefold()]) / file.stem
        for file, folder in zip(files, folders, strict=True)
    ]
    reserved = {str(stem).casefold() for stem in wanted}
    stems: dict[str, Path] = {}
    for stem in wanted:
        name, number = str(stem), 1
        while name.casefold() in stems or (number > 1 and name.casefold() in reserved):
            number += 1
            name = f"{stem}-{number}"
        stems[name.casefold()] = Path(name)
    return list(stems.values())
