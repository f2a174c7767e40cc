"""Telling recordings from their companion files, and from files in formats that we cannot read."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bundl_jax.data.readers import brainvision, fif, nihon_kohden
from bundl_jax.data.readers.base import sibling
from bundl_jax.data.readers.source import READERS, companions
from bundl_jax.errors import UserError

EDF_SUFFIXES = (".edf", ".bdf")
# For each suffix of a companion, those of the files that may stand for its recording.
_OWNERS = {
    ".eeg": (".vhdr",),
    ".vmrk": (".vhdr",),
    ".dat": (".lay", ".vhdr"),
    ".fdt": (".set",),
    ".head": (".data",),
    ".21e": (".eeg",),
    ".pnt": (".eeg",),
    ".log": (".eeg",),
}
_EXPORT = "which cannot be read. Export it as EDF+"
# What the end of a name, in lower case, says that a file is.
_UNREADABLE = {
    r"\.(edf|bdf|fif|set|eeg)\.(gz|bz2|xz|zip|7z)": "compressed. Unpack it",
    r"[-_]epo\.fif": "a FIF file of epochs. Save the continuous recording",
    r"[-_](annot|ave|bem|cov|eve|fwd|ica|inv|proj|src|trans)\.fif": "a FIF file without a signal",
    r"\.rec": "perhaps an EDF file. If so, rename it to end in .edf",
    r"\.ahdr": f"in BrainVision's V-Amp format, {_EXPORT}",
    r"\.cdt": f"in Curry's format, {_EXPORT}",
    r"\.cnt": f"in Neuroscan's or ANT's format, {_EXPORT}",
    r"\.e": f"in Nicolet's .e format, {_EXPORT}",
    r"\.erd": f"in Natus XLTEK's format, {_EXPORT}",
    r"\.gdf": f"in the GDF format, {_EXPORT}",
    r"\.mef[d3]?": f"in the MEF format, {_EXPORT}",
    r"\.mff": f"in EGI's format, {_EXPORT}",
    r"\.ncs": f"in Neuralynx's format, {_EXPORT}",
    r"\.ns[1-6]": f"in Blackrock's format, {_EXPORT}",
    r"\.nwb": f"in the NWB format, {_EXPORT}",
    r"\.trc": f"in Micromed's format, {_EXPORT}",
    r"\.xdf": f"in the XDF format, {_EXPORT}",
}
_ORPHANS = {
    ".eeg": "not in Nihon Kohden's format, and no BrainVision .vhdr file names it. Add the .vhdr, "
    "or export it as EDF+",
    ".vmrk": "a BrainVision marker file without its .vhdr. Add that",
    ".fdt": "an EEGLAB data file without its .set. Add that",
    ".head": "a Nicolet header without its .data. Add that",
    ".data": "perhaps a Nicolet data file, but has no .head beside it. Add that",
}


def is_recording(path: Path) -> bool:
    """Whether `path` is the one file that stands for a recording in a format that we read."""
    suffix = path.suffix.lower()
    if _foreign_format(path):
        return False
    if suffix == ".eeg":
        return nihon_kohden.recognises(path)
    if suffix == ".data":
        return sibling(path, f"{path.stem}.head") is not None
    if suffix == ".fif":
        return owner_of(path) is None
    return suffix in EDF_SUFFIXES or suffix in READERS


def recording_of(path: Path) -> Path:
    """For a companion file, the one that stands for its recording; any other file as it is."""
    may_be_companion = path.is_file() and not is_recording(path)
    return (owner_of(path) if may_be_companion else None) or path


def unreadable_reason(path: Path) -> str:
    """A sentence on a file that looks like EEG but cannot be read; "" for any other file."""
    for file in (path, *(p for p in path.parents if p.suffix.lower() in (".mefd", ".mff"))):
        if kind := _foreign_format(file):
            return f"{file} is {kind}."
    kind = _ORPHANS.get(path.suffix.lower(), "")
    return f"{path} is {kind}." if kind and not is_recording(path) and not owner_of(path) else ""


def find_recordings(paths: Iterable[Path]) -> tuple[list[Path], list[str]]:
    """The recordings among `paths`, and a sentence for each one that is left out.

    Namesakes in one folder are taken for copies of one recording, and EDF is preferred.
    """
    recordings, reasons = [], []
    for path in paths:
        if is_recording(path):
            recordings.append(path)
        elif reason := unreadable_reason(path):
            reasons.append(reason)
    preferred: dict[tuple[Path, str], Path] = {}
    copies = set()
    for path in sorted(recordings, key=lambda p: [*EDF_SUFFIXES, *READERS].index(p.suffix.lower())):
        first = preferred.setdefault((path.parent, path.stem.lower()), path)
        if first.suffix.lower() != path.suffix.lower() and path.suffix.lower() in READERS:
            copies.add(path)
            reasons.append(f"{path} is taken for a copy of {first.name}. Rename it if it is not.")
    return [path for path in recordings if path not in copies], list(dict.fromkeys(reasons))


def _foreign_format(path: Path) -> str:
    name = path.name.lower()
    return next((kind for end, kind in _UNREADABLE.items() if re.search(f"{end}$", name)), "")


def owner_of(path: Path) -> Path | None:
    """The file that stands for the recording of which `path` is a companion."""
    suffixes = _OWNERS.get(path.suffix.lower(), ())
    for suffix in suffixes:
        if owner := sibling(path, path.stem + suffix):
            return owner
    candidates: Iterable[Path | None] = ()
    if path.suffix.lower() == ".fif":
        candidates = [fif.first_part(path)]
    elif path.suffix.lower() in (".eeg", ".dat", ".fdt", ".vmrk"):
        candidates = (p for p in path.parent.iterdir() if p.suffix.lower() in suffixes)
    for candidate in filter(None, candidates):
        with suppress(OSError, UserError):
            is_markers = path.suffix.lower() == ".vmrk"
            if path in (
                [brainvision.marker_file(candidate)] if is_markers else companions(candidate)
            ):
                return candidate
    return None
