"""The user's recordings, which are only ever read: finding them, and knowing them again."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TypeVar

from bundl_jax.annotation.live.project import CompanionFile, Options, Project, SignalFile
from bundl_jax.console import progress_bar
from bundl_jax.data.datasets import DATASETS, read_corpus
from bundl_jax.data.datasets.files import Files, list_files
from bundl_jax.data.datasets.folder import FileIndex, signals_by_name
from bundl_jax.data.datasets.rows import rows
from bundl_jax.data.datasets.seizure_table import ALIASES, FALLBACKS
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.formats import (
    FORMAT_NAMES,
    FileSource,
    file_source,
    find_recordings,
    read_header,
)
from bundl_jax.data.recording import Recording
from bundl_jax.data.tables import read_table
from bundl_jax.data.text import match_key
from bundl_jax.errors import UserError
from bundl_jax.storage import file_sha256

logger = logging.getLogger(__name__)

_File = TypeVar("_File", SignalFile, CompanionFile)


def survey(data: Path, options: Options) -> tuple[SignalFile, ...]:
    """The recordings to annotate, with their subjects and checksums."""
    if not data.exists():
        raise UserError(f"There is no folder or file {data}. Check --data.")
    files = list_files(data)
    recordings, unreadable = find_recordings(files.paths)
    for reason in unreadable:
        logger.warning("Left out: %s", reason)
    if not recordings:
        raise UserError(f"{data} holds no recording to annotate. It must be {FORMAT_NAMES}.")
    signals, subjects = _read_layout(data, files, options.dataset)
    if options.subjects:
        subjects |= _read_subjects(Path(options.subjects), list(signals))
    with progress_bar() as bar:
        tracked = bar.track(signals.items(), description="Reading files")
        described = [
            _describe(files.root, source, subjects.get(name, name)) for name, source in tracked
        ]
    if not (usable := tuple(filter(None, described))):
        raise UserError(f"No file in {data} has usable signals; see `bundl inspect`.")
    if alone := [file.name for file in usable if file.name not in subjects]:
        logger.warning(
            "Files without a subject (%d): %s. Each counts as a person of its own, so training on "
            "the export may test on people it has seen. --subjects takes a table of them.",
            len(alone),
            name_a_few(alone),
        )
    return usable


def find_trouble(project: Project) -> str:
    """A sentence on the files that are gone or have changed; "" if all are as they were."""
    root = project.data_folder
    absent = ([p.path for p in _parts(f) if not (root / p.path).is_file()] for f in project.files)
    gone = [paths[0] for paths in absent if paths]
    if gone:
        return (
            f"{len(gone)} of the {len(project.files)} recordings are not in {root}: "
            f"{name_a_few(gone)}. Put them back, or give query or export their folder as --data."
        )
    parts = (part for file in project.files for part in _parts(file))
    if changed := [part.path for part in parts if not _is_same(root / part.path, part)]:
        return (
            f"Recordings in {root} differ from those that the project started with: "
            f"{name_a_few(changed)}. Restore them, or give query or export the originals as --data."
        )
    return ""


def locate(project: Project, data: Path | None) -> Project:
    """Insists that the recordings are as they were, in `data` if given, and remembers where."""
    found = project
    if data is not None:
        found = replace(project, options=replace(project.options, data=str(data)))
    if trouble := find_trouble(found):
        raise UserError(trouble)
    # A copy has other times, and would be read through by every command.
    root = found.data_folder
    files = (
        replace(_restamp(root, f), companions=tuple(_restamp(root, c) for c in f.companions))
        for f in found.files
    )
    found = replace(found, files=tuple(files))
    if found != project:
        found.save()
    return found


def _read_layout(
    data: Path, files: Files, dataset: str
) -> tuple[dict[str, FileSource], dict[str, str]]:
    """Sources and subjects by name. In a plain folder every recording counts, listed or not."""
    signals = {name: file_source(path) for name, path in signals_by_name(files).items()}
    names = {source.path: name for name, source in signals.items()}
    try:
        corpus = read_corpus(data, dataset or None)
    except UserError as error:
        layouts = [dataset] if dataset else [n for n, d in DATASETS.items() if d.recognises(files)]
        if layouts != ["folder"]:
            raise
        logger.info("No labels or subjects were taken from the folder: %s", error)
        return signals, {}
    _mention_labels(corpus.recordings)
    known = {}
    for recording in corpus.recordings:
        if isinstance(source := recording.source, FileSource):
            known[names[source.path]], signals[names[source.path]] = recording, source
    if corpus.name == "folder":
        return signals, {name: r.subject for name, r in known.items() if r.subject != name}
    if others := [name for name in signals if name not in known]:
        logger.warning(
            "Files that the %s reader leaves out (%d): %s. --dataset folder takes them all.",
            corpus.name,
            len(others),
            name_a_few(others),
        )
    return {name: signals[name] for name in known}, {name: r.subject for name, r in known.items()}


def _mention_labels(recordings: Iterable[Recording]) -> None:
    if count := sum(len(recording.events) for recording in recordings):
        logger.warning(
            "Seizures that the corpus already marks (%d) are neither used nor shown. To start from "
            "labels, submit them as a table with reviewed_from and reviewed_to.",
            count,
        )


def _read_subjects(path: Path, names: Sequence[str]) -> dict[str, str]:
    index, known = FileIndex(names), set(names)
    subjects: dict[str, str] = {}
    spellings: dict[str, str] = {}
    table = read_table(path, ("file", "subject"), aliases=ALIASES, fallbacks=FALLBACKS)
    for row in rows(path, table, ()):
        name = index.name(row)
        if name not in known:
            raise UserError(f"{row.where} names {name!r}, which is not in the data. Correct it.")
        if not row.has("subject"):
            raise UserError(f"{row.where} has no subject. Fill it in, or delete the row.")
        subject = spellings.setdefault(match_key(row.text("subject")), row.text("subject"))
        if subjects.setdefault(name, subject) != subject:
            raise UserError(
                f"{row.where} gives {name} the subject {subject!r}, and an earlier row "
                f"{subjects[name]!r}. Correct one."
            )
    return subjects


def _describe(root: Path, source: FileSource, subject: str) -> SignalFile | None:
    path = source.path
    try:
        header = read_header(path)
    except UserError as error:
        logger.warning("Left out: %s", error)
        return None
    if not header.labels or header.duration_s < 1:
        logger.warning("Left out: %s holds less than a second of signal.", path)
        return None
    first, *companions = (_fingerprint(root, file) for file in source.files())
    return SignalFile(
        subject=subject,
        duration_s=header.duration_s,
        companions=tuple(companions),
        bad_channels=source.bad_channels,
        **asdict(first),
    )


def _fingerprint(root: Path, path: Path) -> CompanionFile:
    status, relative = path.stat(), path.relative_to(root).as_posix()
    return CompanionFile(relative, status.st_size, status.st_mtime_ns, file_sha256(path))


def _parts(file: SignalFile) -> list[SignalFile | CompanionFile]:
    return [file, *file.companions]


def _restamp(root: Path, file: _File) -> _File:
    return replace(file, modified_ns=(root / file.path).stat().st_mtime_ns)


def _is_same(path: Path, file: SignalFile | CompanionFile) -> bool:
    status = path.stat()
    return status.st_size == file.n_bytes and (
        status.st_mtime_ns == file.modified_ns or file_sha256(path) == file.sha256
    )
