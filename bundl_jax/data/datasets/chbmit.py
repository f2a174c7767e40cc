"""The CHB-MIT Scalp EEG Database: a folder per case, with a summary that lists its seizures."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from bundl_jax.data.cells import DAY_S, parse_seconds
from bundl_jax.data.datasets.builder import CorpusBuilder
from bundl_jax.data.datasets.files import SIGNAL_PATTERN, Files, by_stem
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.recording import Event, Recording
from bundl_jax.data.text import match_key, read_text
from bundl_jax.errors import UserError

_SUMMARY = r"chb\d+[a-z]?-summary\.txt"
_SAME_PERSON = {"chb21": "chb01"}


def recognises(files: Files) -> bool:
    return bool(files.named(_SUMMARY))


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    signals = by_stem(files.named(SIGNAL_PATTERN))
    cases = set()
    for summary in files.named(_SUMMARY):
        cases.add(_case(summary.name))
        for name, duration_s, events in _read_summary(summary, corpus):
            subject = person(_case(name) or _case(summary.name), corpus)
            corpus.add(Recording(name, subject, duration_s, events), signals.pop(name, None))

    marked = {path.name.lower().split(".")[0] for path in files.named(r".*\.edf\.seizures")}
    for name, signal in signals.items():
        if _case(name) not in cases:
            corpus.note("EDF files left out, since no summary covers their case", signal.name)
        elif name in marked:
            raise UserError(
                f"{signal} has a .seizures file but is not in its summary. "
                "Download the summary again."
            )
        else:
            corpus.note("EDF files that their summary omits, read as seizure-free", name)
            corpus.add(Recording(name, person(_case(name), corpus), math.nan), signal)


def person(case: str, corpus: CorpusBuilder) -> str:
    """The subject behind a case such as chb21. Other names come back unchanged."""
    if case in _SAME_PERSON:
        corpus.warn(f"{case} is {_SAME_PERSON[case]} recorded again; they count as one subject.")
    return _SAME_PERSON.get(case, case)


def _case(file_name: str) -> str:
    """chb17 for chb17a_03.edf."""
    match = re.match(r"chb\d+", file_name.lower())
    return match[0] if match else ""


def _read_summary(
    path: Path, corpus: CorpusBuilder
) -> Iterator[tuple[str, float, tuple[Event, ...]]]:
    lines = [match_key(line) for line in read_text(path, warn=corpus.warn).splitlines()]
    _, *blocks = re.split(r"^file name ?: ?", "\n".join(lines), flags=re.MULTILINE)
    if not blocks:
        raise UserError(f"{path} has no 'File Name:' line. Download it again.")
    for block in blocks:
        name = block.partition("\n")[0].removesuffix(".edf")
        where = f"{path}, entry {name}"
        onsets_s = _values(block, r"seizure ?\d* start time", where)
        offsets_s = _values(block, r"seizure ?\d* end time", where)
        stated = _values(block, "number of seizures in file", where)
        if len(onsets_s) != len(offsets_s) or stated != [len(onsets_s)]:
            raise UserError(
                f"{where} announces {f'{stated[0]:g}' if stated else 'no number of'} seizures and "
                f"has {len(onsets_s)} starts and {len(offsets_s)} ends. Correct the summary."
            )
        clock_s = _values(block, "file start time", where) + _values(block, "file end time", where)
        duration_s = (clock_s[1] - clock_s[0]) % DAY_S if len(clock_s) == 2 else math.nan
        yield name, duration_s, tuple(map(Event, onsets_s, offsets_s))


def _values(block: str, key: str, where: str) -> list[float]:
    values = []
    for text in re.findall(rf"^{key} ?: ?(.*)$", block, flags=re.MULTILINE):
        try:
            values.append(parse_seconds(text))
        except ValueError as error:
            raise UserError(f"{where}: {text!r} {error}. Correct the summary.") from None
    return values
