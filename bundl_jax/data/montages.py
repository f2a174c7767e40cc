"""The montages that networks are trained on, and the electrodes behind channel labels."""

import functools
import itertools
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bundl_jax.errors import UserError, look_up, unknown_name


def _chains(*chains: str) -> tuple[str, ...]:
    """The bipolar channels between neighbours of each chain of electrodes."""
    return tuple(f"{a}-{b}" for chain in chains for a, b in itertools.pairwise(chain.split()))


ELECTRODES = (
    "Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T3", "C3", "Cz",
    "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2",
)  # fmt: skip
EARS = ("A1", "A2")
MODERN_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

MONTAGES: dict[str, tuple[str, ...]] = {
    "average": ELECTRODES,
    "double_banana": _chains(
        "Fp1 F7 T7 P7 O1", "Fp1 F3 C3 P3 O1", "Fp2 F4 C4 P4 O2", "Fp2 F8 T8 P8 O2", "Fz Cz Pz"
    ),
    "tcp": _chains(
        "Fp1 F7 T3 T5 O1",
        "Fp2 F8 T4 T6 O2",
        "A1 T3 C3 Cz C4 T4 A2",
        "Fp1 F3 C3 P3 O1",
        "Fp2 F4 C4 P4 O2",
    ),
}

# Suffixes that stand for the one reference that a file's channels share.
COMMON_REFERENCES = frozenset({"", "REF", "LE", "AVG", "AV", "AR", "AVE", "CAR"})

_SPELLINGS = {
    **{name.upper(): name for name in (*ELECTRODES, *EARS)},
    **{modern: name for name, modern in MODERN_NAMES.items()},
    "01": "O1",
    "02": "O2",
}


def split_label(label: str) -> tuple[str, str] | None:
    """A channel's electrode and what it is measured against, or None if it is no 10-20 channel.

    The second part is an electrode, another name in capitals, or empty where none is given.
    """
    text = re.sub(r"^\s*EEG", "", label.upper().replace(".", "").replace("\0", ""))
    # MNE tells repeated labels apart as T8-P8-0 and T8-P8-1.
    parts = re.findall(r"[^\s:_/()-]+", re.sub(r"-\d\s*$", "", text))
    if not parts or parts[0] not in _SPELLINGS:
        return None
    reference = "-".join(parts[1:])
    return _SPELLINGS[parts[0]], _SPELLINGS.get(reference, reference)


def electrode_name(label: str) -> str | None:
    """The electrode of a referential channel, as `ELECTRODES` spells it, or A1 or A2.

    `EEG T7-REF` gives `T3`. Bipolar channels and all other signals give None.
    """
    pair = split_label(label)
    return None if pair is None or pair[1] in ELECTRODES else pair[0]


def channel_electrodes(channel: str) -> tuple[str, ...]:
    """The one or two electrodes of a montage's channel."""
    pair = split_label(channel)
    if pair is None:
        raise unknown_name("electrode", channel, (*ELECTRODES, *EARS))
    return pair if pair[1] in (*ELECTRODES, *EARS) else pair[:1]


def montage_electrodes(montage: str) -> tuple[str, ...]:
    """Every electrode that a montage needs."""
    channels = look_up("montage", montage, MONTAGES)
    needed = {name for channel in channels for name in channel_electrodes(channel)}
    return tuple(name for name in (*ELECTRODES, *EARS) if name in needed)


def standard_montage_name() -> str:
    """What the installed MNE calls its standard 10-20 positions; 1.13 renamed them."""
    import mne

    renamed = "colin27_1020"
    return renamed if renamed in mne.channels.get_builtin_montages() else "standard_1020"


@functools.cache
def _electrode_positions() -> dict[str, Float[np.ndarray, "3"]]:
    import mne

    return mne.channels.make_standard_montage(standard_montage_name()).get_positions()["ch_pos"]


def channel_positions(channels: Sequence[str]) -> Float[np.ndarray, "channels 3"]:
    """Metres towards the right, the nose and the vertex. A bipolar channel is at its midpoint."""
    positions = _electrode_positions()
    return np.array(
        [np.mean([positions[name] for name in channel_electrodes(c)], axis=0) for c in channels]
    ).reshape(-1, 3)


def check_transfer(trained_montage: str, corpus_montage: str) -> None:
    """Refuses a model whose channels cannot be derived from those of a corpus."""
    available = montage_electrodes(corpus_montage)
    missing = [name for name in montage_electrodes(trained_montage) if name not in available]
    if trained_montage == "average" and corpus_montage != "average":
        reason = "bipolar channels do not give back the potentials of single electrodes"
    elif missing:
        reason = f"it lacks {', '.join(missing)}"
    else:
        return
    raise UserError(
        f"A model trained on the {trained_montage!r} montage cannot run on a corpus in the "
        f"{corpus_montage!r} montage: {reason}. Train with the montage {corpus_montage!r}."
    )
