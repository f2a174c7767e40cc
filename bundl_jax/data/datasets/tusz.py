"""The TUH EEG Seizure Corpus, versions 1 and 2: an annotation file beside each recording."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from bundl_jax.data.datasets.builder import CorpusBuilder, merge_events
from bundl_jax.data.datasets.files import SIGNAL_PATTERN, Files
from bundl_jax.data.datasets.options import ReadOptions
from bundl_jax.data.datasets.rows import Row, rows
from bundl_jax.data.datasets.vocabulary import SEIZURE_ROLES, Role, interpret
from bundl_jax.data.montages import ELECTRODES, electrode_name
from bundl_jax.data.recording import Event, Recording
from bundl_jax.data.tables import read_table
from bundl_jax.data.text import read_text
from bundl_jax.errors import UserError

# In order of preference: whole-recording labels before per-channel ones and seizure types.
_SUFFIXES = (".csv_bi", ".tse_bi", ".tse", ".csv")
_ANNOTATION = r".+\.(csv_bi|tse_bi|tse)|[^_]+_s\d+_t\d+\.csv"
_COLUMNS = ("start_time", "stop_time", "label", "confidence")
_SEIZURES = {"seiz", "fnsz", "gnsz", "spsz", "cpsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"}
_SCALP_SITE = re.compile(r"(fp|[fcpot])(z|\d+)")
_PARTITIONS = {"train": "train", "dev": "dev", "dev_test": "dev", "eval": "eval"}


def recognises(files: Files) -> bool:
    return bool(files.named(_ANNOTATION))


def read(files: Files, options: ReadOptions, corpus: CorpusBuilder) -> None:
    signals = {path.with_suffix(""): path for path in files.named(SIGNAL_PATTERN)}
    annotations: dict[Path, Path] = {}
    for path in sorted(files.named(_ANNOTATION), key=lambda p: _SUFFIXES.index(p.suffix.lower())):
        annotations.setdefault(path.with_suffix(""), path)
    onset_channels = _read_onset_table(options.onset_table, corpus)
    unused = dict.fromkeys(onset_channels)

    names = set()
    partitions = defaultdict(set)
    for base, path in annotations.items():
        name, signal = base.name, signals.pop(base, None)
        if name in names:
            corpus.note("Second copies of a recording, left out", str(base))
            continue
        names.add(name)
        events, duration_s, problem = _read_annotation(path, corpus)
        recording = Recording(
            name,
            name.partition("_")[0],
            duration_s,
            events,
            onset_channels=onset_channels.get(_table_key(name), ()),
            partition=_partition(path, files.root),
            label_problem=problem,
        )
        corpus.add(recording, signal)
        partitions[recording.subject].add(recording.partition)
        unused.pop(_table_key(name), None)

    for signal in signals.values():
        corpus.note("EDF files left out, having no annotation file", signal.name)
    for subject in (subject for subject, found in partitions.items() if len(found) > 1):
        corpus.note("Subjects in more than one of train, dev and eval", subject)
    for key in unused:
        corpus.note("Rows of the onset table that name no recording here", key)


def _partition(path: Path, root: Path) -> str:
    """Folders above the root count only right below `edf`: any path may have a `dev` in it."""
    above = re.findall(r"(?<=/edf/)[^/]+", root.resolve().as_posix())
    folders = [*above, root.resolve().name, *path.relative_to(root).parts]
    return next((_PARTITIONS[name] for name in reversed(folders) if name in _PARTITIONS), "")


def _read_annotation(path: Path, corpus: CorpusBuilder) -> tuple[tuple[Event, ...], float, str]:
    """The seizures, the recording's duration, and why the seizures are not all known."""
    text = read_text(path, warn=corpus.warn)
    if path.suffix.lower().startswith(".tse"):
        entries = list(_tse_rows(path, text))
        # These files cover the whole recording, background included.
        duration_s = max((row.seconds("stop_time") for row in entries), default=math.nan)
    else:
        entries = list(rows(path, read_table(path, _COLUMNS[:3], warn=corpus.warn), _COLUMNS[:2]))
        stated = re.search(r"#\s*duration\s*=\s*(\d+\.?\d*)", text)
        duration_s = float(stated[1]) if stated else math.nan

    events, problem = [], ""
    for row in entries:
        label = row.text("label").lower()
        if label in _SEIZURES:
            times_s = row.seconds("start_time"), row.seconds("stop_time")
            events.append(Event(*times_s, row.share("confidence", default=1.0)))
        elif interpret(label).role in (*SEIZURE_ROLES, Role.UNCLEAR):
            problem = f"{row.where}: {label!r} is no label of TUSZ. Write 'seiz' or 'bckg'."
        elif label != "bckg":
            corpus.note(f"Rows labelled {label!r}, not read as seizures", path.name)
    # One seizure has a row for each channel, and a new row where its type changes.
    malformed = tuple(event for event in events if event.duration_s <= 0)
    proper = (event for event in events if event.duration_s > 0)
    return merge_events(proper, touching=True) + malformed, duration_s, problem


def _tse_rows(path: Path, text: str) -> Iterator[Row]:
    if not text.strip():
        raise UserError(f"{path} is empty. Download it again.")
    for number, line in enumerate(text.splitlines(), start=1):
        cells = line.split()
        if not cells or cells[0].lower().startswith(("version", "#")):
            continue
        if len(cells) not in (3, 4):
            raise UserError(
                f"{path}, line {number} is {line[:80]!r}. Write 'start stop label confidence'."
            )
        yield Row(f"{path}, line {number}", dict(zip(_COLUMNS, cells, strict=False)))


def _read_onset_table(location: str, corpus: CorpusBuilder) -> dict[str, tuple[str, ...]]:
    if not location:
        return {}
    path = Path(location).expanduser()
    table = read_table(path, ("fn",), warn=corpus.warn)
    # A repeated column is named `pz.1`; a mark in either counts.
    columns = {name: e for name in table.columns if (e := electrode_name(name.partition(".")[0]))}
    if not columns:
        raise UserError(f"{path} has no electrode columns. Add fp1, fp2, ..., holding 0 or 1.")
    others = [name for name in table.columns if _SCALP_SITE.fullmatch(name) and name not in columns]
    marked: dict[str, set[str]] = defaultdict(set)
    for row in rows(path, table, columns):
        marked[_table_key(row.text("fn"))].update(
            electrode for column, electrode in columns.items() if row.share(column, default=0.0)
        )
        for name in (name for name in others if row.share(name, default=0.0)):
            corpus.note(f"Onset marks at {name}, which no montage has, left out", row.text("fn"))
    order = dict.fromkeys([*ELECTRODES, *columns.values()])
    return {key: tuple(e for e in order if e in found) for key, found in marked.items()}


def _table_key(file_name: str) -> str:
    """The name without folders, suffix or the zeros that pad version 1's subjects."""
    return re.split(r"[/\\]", file_name)[-1].partition(".")[0].lower().lstrip("0")
