"""The Siena Scalp EEG Database: a typed list per patient, with seizures in wall-clock time."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from bundl_jax.data.cells import DAY_S
from bundl_jax.data.datasets.builder import ROUNDING_S, CorpusBuilder
from bundl_jax.data.datasets.files import SIGNAL_PATTERN, Files, by_stem
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.recording import Event, Recording
from bundl_jax.data.text import match_key, read_text
from bundl_jax.errors import UserError

_LIST = r"seizures-list-.*\.txt"
_TIME_KEY = re.compile(r"(registration|seizure)?(start|end)time")
_CLOCK = re.compile(r"(?<!\d)([01]?\d|2[0-4])[.:,]([0-5]\d)[.:,]([0-5]\d)(?!\d)")
# An end is taken for a mistyped hour only if that leaves a seizure no longer than this.
_LONGEST_REPAIRED_S = 600
# Listed starts that the published EDF header contradicts by hours, for when it is not at hand.
_HEADER_STARTS = {("PN14-3", "16.17.45"): "19.17.45"}


@dataclass
class _Entry:
    """The times that a list gives for one file, as typed."""

    registration: dict[str, str] = field(default_factory=dict)
    seizures: list[dict[str, str]] = field(default_factory=list)


def recognises(files: Files) -> bool:
    return bool(files.named(_LIST))


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    signals = by_stem(files.named(SIGNAL_PATTERN))
    for path in files.named(_LIST):
        for name, entry in _read_list(path, signals, corpus).items():
            _add(name, entry, signals.pop(name.lower(), None), f"{path}, {name}", corpus)
    for signal in signals.values():
        corpus.note("EDF files left out, since no seizure list names them", signal.name)


def _read_list(path: Path, signals: dict[str, Path], corpus: CorpusBuilder) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    entry = None
    announced = 0
    for number, line in enumerate(read_text(path, warn=corpus.warn).splitlines(), start=1):
        key, _, value = (part.strip() for part in match_key(line).partition(":"))
        key = key.replace(" ", "")
        announced += bool(re.match(r"seizuren\W*\d", key))
        if key == "filename":
            entry = entries.setdefault(_file_stem(value, signals, corpus), _Entry())
        elif match := _TIME_KEY.fullmatch(key):
            kind, edge = match.groups()
            if entry is None:
                raise UserError(f"{path}, line {number} has a time but no file. Add 'File name:'.")
            if kind == "registration":
                if value:
                    entry.registration.setdefault(edge, value)
            elif edge == "start" or not entry.seizures or edge in entry.seizures[-1]:
                entry.seizures.append({edge: value})
            else:
                entry.seizures[-1][edge] = value
    seizures = [seizure for entry in entries.values() for seizure in entry.seizures]
    whole = sum(len(seizure) == 2 for seizure in seizures)
    if not entries:
        raise UserError(f"{path} has no 'File name:' line. Download it again.")
    if whole < max(announced, len(seizures)):
        raise UserError(
            f"{path} gives both 'Seizure start time:' and 'Seizure end time:' for only {whole} of "
            f"{max(announced, len(seizures))} seizures. Correct the list."
        )
    return entries


def _file_stem(typed: str, signals: dict[str, Path], corpus: CorpusBuilder) -> str:
    as_typed = typed.removesuffix(".edf").upper()
    if as_typed.lower() in signals:
        return as_typed
    patient, _, index = as_typed.replace(" ", "").replace("O", "0").partition("-")
    stem = f"{patient}-{index or 1}"
    if stem != as_typed:
        corpus.warn(f"The listed file {as_typed}.edf was read as {stem}.edf.")
    return stem


def _add(name: str, entry: _Entry, signal: Path | None, where: str, corpus: CorpusBuilder) -> None:
    start_s = _recording_start_s(name, entry, signal, where, corpus)
    listed_s = math.nan
    if "end" in entry.registration:
        listed_s = (_clock_s(entry.registration["end"], where, corpus) - start_s) % DAY_S
    header = corpus.header(signal)
    held_s = header.duration_s if header else math.nan
    longest_s = max((s for s in (listed_s, held_s) if not math.isnan(s)), default=math.inf)
    events = tuple(_event(times, start_s, longest_s, where, corpus) for times in entry.seizures)

    last_s = max((event.offset_s for event in events), default=0.0)
    if held_s + ROUNDING_S < last_s <= listed_s:
        corpus.note(
            "EDF files left out, since they end before their listed seizures; download them again",
            f"{name}.edf ({held_s:g} of {listed_s:g} s)",
        )
        signal = None
    corpus.add(Recording(name, name.partition("-")[0], float(listed_s), events), signal)


def _recording_start_s(
    name: str, entry: _Entry, signal: Path | None, where: str, corpus: CorpusBuilder
) -> int:
    """The time of day of the first sample. The header is machine-written, so it prevails."""
    listed = entry.registration.get("start", "")
    header = corpus.header(signal)
    if header and header.start:
        start = f"{header.start:%H.%M.%S}"
    elif listed:
        start = _HEADER_STARTS.get((name, listed), listed)
    else:
        raise UserError(f"{where} has no 'Registration start time:' and no EDF. Add either.")
    start_s = _clock_s(start, where, corpus)
    if listed and _clock_s(listed, where, corpus) != start_s:
        corpus.warn(f"{where}: the listed start {listed} gave way to the EDF header's, {start}.")
    return start_s


def _event(
    times: dict[str, str], start_s: int, duration_s: float, where: str, corpus: CorpusBuilder
) -> Event:
    onset_clock_s = _clock_s(times["start"], where, corpus)
    onset_s = (onset_clock_s - start_s) % DAY_S
    length_s = (_clock_s(times["end"], where, corpus) - onset_clock_s) % DAY_S
    repaired_s = length_s % 3600
    ends_too_late = onset_s + length_s > duration_s + ROUNDING_S
    if length_s > 3600 and ends_too_late and 0 < repaired_s <= _LONGEST_REPAIRED_S:
        corpus.warn(
            f"{where}: the seizure end {times['end']} lies after the recording's. Its hour was "
            f"taken for a slip, which gives {onset_s} to {onset_s + repaired_s} s."
        )
        length_s = repaired_s
    elif length_s > DAY_S / 2:
        raise UserError(
            f"{where}: the seizure from {times['start']} ends before it starts, at "
            f"{times['end']}. Correct the list."
        )
    return Event(float(onset_s), float(onset_s + length_s))


def _clock_s(typed: str, where: str, corpus: CorpusBuilder) -> int:
    """Seconds since midnight. Of several times, the electric one, or else the earliest."""
    # A space within a time is a slip; one after a whole time separates it from the next.
    text = re.sub(r"(?<![.:,]\d\d) | (?=[.:,])", "", typed)
    _, *parts = _CLOCK.split(text)
    times = [parts[index : index + 4] for index in range(0, len(parts), 4)]
    if not times:
        raise UserError(f"{where}: {typed!r} is not a time such as 19.58.36. Correct the list.")
    electric = [time for time in times if re.match(r"\W*ele(c|t)tr", time[3])]
    clocks_s = [3600 * int(h) + 60 * int(m) + int(s) for h, m, s, _ in electric or times]
    # Earliest on a clock face: 23.59.50 comes before 00.00.10.
    chosen_s = min(clocks_s, key=lambda clock_s: (clock_s - clocks_s[0] + DAY_S // 2) % DAY_S)
    if len(times) > 1:
        corpus.warn(f"{where}: of {typed!r}, the {'electric' if electric else 'earlier'} was used.")
    return chosen_s % DAY_S
