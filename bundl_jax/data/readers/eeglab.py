"""EEGLAB: a MATLAB file, `.set`, that holds the samples or names an `.fdt` file of them."""

from pathlib import Path

import numpy as np
from scipy.io import savemat

from bundl_jax.data.readers import base
from bundl_jax.data.readers.matlab import MatlabFile
from bundl_jax.errors import UserError

_NEEDED = ("nbchan", "pnts", "trials", "srate", "chanlocs", "event")
_NEEDED_WITHIN = {"chanlocs": ("labels", "type"), "event": ("type", "latency", "duration")}


def companions(path: Path) -> tuple[Path, ...]:
    file = MatlabFile(path, "EEG")
    return (_samples_file(path, file),) if file.is_text("data") else ()


def open_file(path: Path) -> base.OpenFile:
    import mne
    from mne.io.eeglab.eeglab import RawEEGLAB

    # MNE would load the samples of a one-file recording whole, so it sees all but those.
    file = MatlabFile(path, "EEG")
    fields = {name: file.load(name) for name in _NEEDED if name in file}
    if "data" not in file or "srate" not in fields:
        raise UserError(f"{path} is not an EEGLAB recording: it has no data or no srate.")
    if "trials" in fields and fields["trials"].item() > 1:
        raise UserError(f"{path} holds epochs. Save the continuous recording.")
    for name, needed in _NEEDED_WITHIN.items():
        array = fields.get(name, np.empty(0))
        kept = [field for field in array.dtype.names or () if field in needed]
        fields[name] = array[kept].astype([(field, object) for field in kept]) if kept else array
    with base.scratch_folder() as folder:
        savemat(folder / "header.set", {**fields, "data": "header.fdt"}, long_field_names=True)
        (folder / "header.fdt").touch()
        raw: mne.io.BaseRaw = base.keeping_annotations(RawEEGLAB)(folder / "header.set")
    sfreq, n_channels = raw.info["sfreq"], len(raw.ch_names)

    if file.is_text("data"):
        raw.filenames = [data := _samples_file(path, file)]
        if (held := data.stat().st_size // (4 * n_channels)) < raw.n_times:
            raise base.truncated(data, held / sfreq, raw.n_times / sfreq)
        return base.from_raw(raw)

    samples = file.matrix("data")
    if samples.n_rows != n_channels:
        raise UserError(f"{path} names {n_channels} channels, but holds {samples.n_rows}.")
    return base.from_raw(raw, read=samples.columns, n_samples=samples.n_columns)


def _samples_file(path: Path, file: MatlabFile) -> Path:
    named = file.load("data").item()
    if Path(named).suffix.lower() == ".dat":
        raise UserError(f"{path} has its samples in the old .dat form. Save it again in EEGLAB.")
    if not (data := base.named_companion(path, named, ".fdt")):
        raise base.missing_companion(path, named)
    return data
