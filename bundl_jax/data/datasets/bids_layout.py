"""Which files of a BIDS tree belong to which recording, by the inheritance principle."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bundl_jax.data.datasets.files import Files
from bundl_jax.data.text import read_text
from bundl_jax.errors import UserError

_DATATYPES = ("eeg", "ieeg")
# Events in these folders are timed by another instrument.
_OTHER_DATATYPES = ("anat", "beh", "dwi", "emg", "func", "meg", "motion", "nirs", "perf", "pet")


@dataclass(frozen=True)
class Entry:
    """A recording, of which only the sidecar or the events may be at hand.

    Attributes:
        name: Its file's, without `_eeg.edf` or the like.
        path: Its signal file, or else its sidecar or events file.
    """

    name: str
    path: Path
    signal: Path | None
    events: Path | None


class Sidecars:
    """Finds the metadata files of recordings. It lists each folder once."""

    def __init__(self) -> None:
        self._listings: dict[Path, dict[str, list[Path]]] = {}
        self._damaged: set[Path] = set()

    def table(self, path: Path, ending: str) -> Path | None:
        """Of the tables such as `channels.tsv` that apply to `path`, only the nearest counts."""
        for level in self._levels(path, ending):
            if len(level) > 1 and not all(_entities(p) < _entities(level[-1]) for p in level[:-1]):
                raise UserError(
                    f"{level[-2]} and {level[-1]} both apply to {path.name}, which BIDS forbids. "
                    "Remove or rename one."
                )
            return level[-1]
        return None

    def fields(self, path: Path, ending: str, warn: Callable[[str], None]) -> dict[str, Any]:
        """The JSON files such as `eeg.json` that apply, merged so that the nearer ones prevail."""
        merged: dict[str, Any] = {}
        for level in reversed(list(self._levels(path, ending))):
            for sidecar in level:
                try:
                    content = json.loads(read_text(sidecar, warn=warn))
                except (OSError, UserError, ValueError) as error:
                    warn(f"Cannot read {sidecar}: {str(error).rstrip('.')}. It was passed over.")
                    self._damaged.add(sidecar)
                    continue
                merged |= content if isinstance(content, dict) else {}
        return merged

    def damaged(self, path: Path, ending: str) -> list[Path]:
        """Those that `fields` had to pass over."""
        levels = self._levels(path, ending)
        return [sidecar for level in levels for sidecar in level if sidecar in self._damaged]

    def _levels(self, path: Path, ending: str) -> Iterator[list[Path]]:
        """The files that apply, folder by folder upwards; in each, the most specific comes last."""
        for folder in _folders(path):
            if folder not in self._listings:
                self._listings[folder] = defaultdict(list)
                for file in sorted(folder.iterdir()) if folder.is_dir() else ():
                    self._listings[folder][_ending(file)].append(file)
            if found := [file for file in self._listings[folder][ending] if _applies(file, path)]:
                yield sorted(found, key=lambda file: len(_entities(file)))


def is_signal_name(path: Path) -> bool:
    return "_" in path.stem and datatype(path) in _DATATYPES


def datatype(path: Path) -> str:
    """The last part of a file's name: `eeg` or `ieeg` for a signal or its sidecar."""
    return _ending(path).partition(".")[0]


def recording_name(path: Path) -> str:
    """The parts of a split FIF file are one recording."""
    return re.sub(r"_split-\d+$", "", path.stem.rpartition("_")[0])


def find_entries(files: Files, sidecars: Sidecars, warn: Callable[[str], None]) -> list[Entry]:
    """A sidecar or events file stands for a recording of its own, unless another one uses it."""
    signals = list(filter(is_signal_name, files.signals))
    tables = [p for p in files.named(r".+_events\.tsv") if p.parent.name not in _OTHER_DATATYPES]
    tables_by_name = defaultdict(list)
    for table in tables:
        tables_by_name[recording_name(table).lower()].append(table)

    def entry(path: Path, signal: Path | None) -> Entry:
        name, events = recording_name(path), sidecars.table(path, "events.tsv")
        namesakes = tables_by_name[name.lower()]
        # Against the specification, some keep all events files in a folder of their own.
        if len(namesakes) == 1 and (not events or recording_name(events).lower() != name.lower()):
            events = namesakes[0]
        return Entry(name, path, signal, events)

    entries = [entry(signal, signal) for signal in signals]
    names = {found.name.lower() for found in entries}
    described = [
        p for p in files.named(r".+_i?eeg\.json") if recording_name(p).lower() not in names
    ]
    everything = [*signals, *described, *tables]
    has_subjects = any(path.name.lower().startswith("sub-") for path in everything)
    below = defaultdict(list)
    for path in everything:
        for folder in list(_folders(path))[1:]:
            below[folder].append(path)

    def is_inherited(file: Path) -> bool:
        return any(_applies(file, path) for path in below[_absolute(file).parent])

    def is_general(file: Path) -> bool:
        return has_subjects and _is_bids_name(file) and not file.name.lower().startswith("sub-")

    entries += [entry(p, None) for p in described if not (is_inherited(p) or is_general(p))]
    used = {_absolute(found.events) for found in entries if found.events}
    for table in tables:
        if _absolute(table) in used or is_inherited(table):
            continue
        if is_general(table):
            warn(f"{table} applies to no recording and was not read.")
        else:
            entries.append(Entry(recording_name(table), table, None, table))
    return entries


def _folders(path: Path) -> Iterator[Path]:
    """From a file's own up to the dataset's, also if only a part of the dataset was given."""
    folder = _absolute(path).parent
    yield folder
    while re.fullmatch(r"i?eeg|(ses|sub)-.+", folder.name, re.IGNORECASE):
        if (folder / "dataset_description.json").exists():
            return
        is_subject, folder = folder.name.lower().startswith("sub-"), folder.parent
        yield folder
        if is_subject:
            return


def _absolute(path: Path) -> Path:
    """Not `resolve`: in a git-annex tree, a file is a link to somewhere else."""
    return Path(os.path.normpath(path.absolute()))


def _applies(metadata: Path, path: Path) -> bool:
    if recording_name(metadata).lower() == recording_name(path).lower():
        return True
    is_bids = path.name.lower().startswith("sub-") and _is_bids_name(metadata)
    return is_bids and _entities(metadata) <= _entities(path)


def _ending(path: Path) -> str:
    return path.name.rpartition("_")[2].lower()


def _is_bids_name(path: Path) -> bool:
    return all(re.fullmatch(r"[a-z]+-.+", entity) for entity in _entities(path))


def _entities(path: Path) -> frozenset[str]:
    """Such as `task-rest`. A run's index is a number, so `run-01` is `run-1`."""
    return frozenset(re.sub(r"^run-0+", "run-", p) for p in path.name.lower().split("_")[:-1])
