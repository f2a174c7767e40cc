"""FIF, MNE's own format. A long recording is split into files, each of which names the next."""

import re
from pathlib import Path

from bundl_jax.data.readers import base


def companions(path: Path) -> tuple[Path, ...]:
    import mne

    return tuple(
        path.with_name(Path(part).name) for part in mne.io.read_raw_fif(path).filenames[1:]
    )


def open_file(path: Path) -> base.OpenFile:
    import mne

    raw = mne.io.read_raw_fif(path)
    # A file that was cut off between two blocks of samples opens, and only seems shorter.
    with Path(raw.filenames[-1]).open("rb") as file:
        file.seek(-16, 2)
        is_closed = file.read().endswith(b"\xff\xff\xff\xff")
    warnings = [] if is_closed else ["It lacks the tag that ends a FIF file: it may be truncated."]
    return base.from_raw(raw, warnings=warnings)


def first_part(path: Path) -> Path | None:
    """The file that `path` would continue, going by its name: MNE's, or that of BIDS."""
    stem = re.sub(r"(?<=_split-)\d+", lambda number: "1".zfill(len(number[0])), path.stem)
    if stem == path.stem:
        stem = re.sub(r"-\d+$", "", stem)
    first = path.with_stem(stem or path.stem)
    return first if first != path and first.is_file() else None
