"""Short hashes of what recordings hold, which stay the same when their files move."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from bundl_jax.console import progress_bar
from bundl_jax.data.file_source import FileSource
from bundl_jax.data.recording import Event, Recording, SignalSource
from bundl_jax.errors import UserError
from bundl_jax.locks import file_lock
from bundl_jax.storage import file_sha256, fingerprint, read_json, write_json

_READERS = 4


def label_digest(merged: Recording, unmerged: Recording | None = None) -> str:
    """Of all that training reads but the signal. Give `unmerged` if who said what matters too."""
    content: list[object] = [
        merged.subject,
        merged.partition,
        merged.onset_channels,
        [float(merged.start_s), float(merged.duration_s), merged.latency_s],
        _times(merged.events),
        None if merged.clean_events is None else _times(merged.clean_events),
    ]
    if unmerged:
        content += [unmerged.raters, _times(unmerged.events), [e.rater for e in unmerged.events]]
    return fingerprint(content)


def signal_digests(recordings: Sequence[Recording], cache_dir: Path) -> dict[str, str]:
    """By recording: of the bytes of its files, or else of its source's identity."""
    sources = {r.name: r.source for r in recordings if r.source is not None}
    files = {name: _files(source) for name, source in sources.items()}
    hashes = _file_hashes(sorted({path for paths in files.values() for path in paths}), cache_dir)
    return {
        name: fingerprint(
            [[hashes[path] for path in files[name]], getattr(source, "bad_channels", ())]
            if files[name]
            else dict(source.identity())
        )
        for name, source in sources.items()
    }


def _times(events: Sequence[Event]) -> list[list[float]]:
    return [[float(e.onset_s), float(e.offset_s), float(e.confidence)] for e in events]


def _files(source: SignalSource) -> tuple[Path, ...]:
    if isinstance(source, FileSource):
        return source.files()
    path = source.identity().get("path")
    return (Path(path),) if path and Path(path).is_file() else ()


def _file_hashes(paths: Sequence[Path], cache_dir: Path) -> dict[Path, str]:
    """They are kept in the cache, so that a corpus is read through once and not at every start."""
    if not paths:
        return {}
    memo = cache_dir / "hashes" / f"{fingerprint([str(path.resolve()) for path in paths])}.json"
    keys = {path: _version(path) for path in paths}
    known = _read_memo(memo)
    if not known.keys() >= set(keys.values()):
        with suppress(OSError):  # Another user's cache may be read-only.
            memo.parent.mkdir(parents=True, exist_ok=True)
            with file_lock(memo.with_suffix(".lock")):
                known = _with_missing(_read_memo(memo), keys)
                write_json(memo, known)
        known = _with_missing(known, keys)
    return {path: known[key] for path, key in keys.items()}


def _version(path: Path) -> str:
    status = path.stat()
    # The change time too, since a copy over a file can keep its size and modification time.
    return fingerprint([str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns])


def _read_memo(path: Path) -> dict[str, str]:
    try:
        return dict(read_json(path))
    except (UserError, TypeError, ValueError):
        return {}


def _with_missing(known: dict[str, str], keys: dict[Path, str]) -> dict[str, str]:
    if missing := [path for path, key in keys.items() if key not in known]:
        with ThreadPoolExecutor(_READERS) as pool, progress_bar() as bar:
            found = bar.track(pool.map(file_sha256, missing), len(missing), description="Hashing")
            known = known | dict(zip((keys[path] for path in missing), found, strict=True))
    return {key: known[key] for key in keys.values()}
