"""What the sidecars of a BIDS recording say: its bad channels, and how long it lasts."""

import math
from collections.abc import Callable
from pathlib import Path

from bundl_jax.data.datasets.bids_layout import Sidecars, datatype, is_signal_name
from bundl_jax.data.montages import split_label
from bundl_jax.data.tables import read_table
from bundl_jax.errors import UserError

_EEG_TYPES = ("EEG", "ECOG", "SEEG", "DBS")
_STATUSES = ("good", "bad", "n/a", "")


def bad_channels(path: Path, sidecars: Sidecars | None = None) -> tuple[str, ...]:
    """The channels of a signal file that its `channels.tsv` marks bad, or as no EEG.

    Outside BIDS there are none.
    """
    file = (sidecars or Sidecars()).table(path, "channels.tsv") if is_signal_name(path) else None
    if file is None:
        return ()
    table = read_table(file, ("name",)).reindex(columns=["name", "type", "status"], fill_value="")
    status, types = table["status"].map(str.lower), table["type"].map(str.upper)
    for number, found in status[~status.isin(_STATUSES)].items():
        raise UserError(
            f"{file}, row {number}: status {found!r} is not good, bad or n/a. Correct it."
        )
    unused = status == "bad"
    # Converters that do not know a channel's type write MISC or n/a, also for scalp electrodes.
    if types.isin(_EEG_TYPES).any():
        unused |= ~types.isin((*_EEG_TYPES, "N/A", "")) & table["name"].map(split_label).isna()
    return tuple(table["name"][unused])


def stated_duration_s(path: Path, sidecars: Sidecars, warn: Callable[[str], None]) -> float | None:
    """`RecordingDuration`, for the recording of a signal, sidecar or events file."""
    for kind in [datatype(path)] if is_signal_name(path) else ["eeg", "ieeg"]:
        stated = sidecars.fields(path, f"{kind}.json", warn).get("RecordingDuration", "n/a")
        if stated in ("n/a", None):
            continue
        try:
            if 0 < float(stated) < math.inf:
                return float(stated)
        except (TypeError, ValueError):
            pass
        warn(f"The sidecar of {path} has the RecordingDuration {stated!r}, which is no length.")
    return None
