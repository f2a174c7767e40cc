"""The montages that networks are trained on, and the electrodes behind channel labels.

A montage is one of three kinds of string: a scalp montage in `MONTAGES`; `as_recorded_N`, a
file's N EEG channels in its own order; or channel labels separated by commas.
"""

import functools
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float

from bundl_jax.data.edf_header import MAX_CHANNELS
from bundl_jax.data.recording import Recording, SignalSource
from bundl_jax.errors import UserError, look_up, require, unknown_name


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

AS_RECORDED = "as_recorded"

# Suffixes that stand for the one reference that a file's channels share.
COMMON_REFERENCES = frozenset({"", "REF", "LE", "AVG", "AV", "AR", "AVE", "CAR"})

# Nihon Kohden calls any input POL, for polygraphy, and an export may put EEG before that again.
_SIGNAL_TYPES = re.compile(r"^(\s*(EEG|POL)[_:-]?)+")

_SPELLINGS = {
    **{name.upper(): name for name in (*ELECTRODES, *EARS)},
    **{modern: name for name, modern in MODERN_NAMES.items()},
    "01": "O1",
    "02": "O2",
}


def montage_channels(montage: str, field: str = "montage") -> tuple[str, ...]:
    """What a network calls a montage's channels. `field` names the setting in errors."""
    require(isinstance(montage, str), field, montage, "text, such as 'average' or 'LA1,LA2'")
    if montage in MONTAGES:
        return MONTAGES[montage]
    if "," in montage:
        labels = tuple(label.strip() for label in montage.strip().removesuffix(",").split(","))
        distinct = all(labels) and len(set(map(label_key, labels))) == len(labels)
        require(distinct, field, montage, "a list in which no label is empty or repeated")
        return labels
    if not is_as_recorded(montage):
        error = unknown_name(field, montage, [*MONTAGES, f"{AS_RECORDED}_N"])
        raise UserError(f"{error} Or list channel labels, each followed by a comma.")
    count = re.fullmatch(rf"{AS_RECORDED}_([1-9][0-9]{{0,3}})", montage)
    n_channels = int(count[1]) if count else 0
    expected = f"{AS_RECORDED}_N, where N is the number of channels (1 to {MAX_CHANNELS})"
    require(0 < n_channels <= MAX_CHANNELS, field, montage, expected)
    return tuple(str(number) for number in range(1, n_channels + 1))


def is_as_recorded(montage: str) -> bool:
    """Whether channels are taken by their place in the file, whatever their labels."""
    return montage.startswith(AS_RECORDED) and "," not in montage


def label_key(label: str) -> str:
    """The same for two spellings of one channel: `EEG LA 1-Ref` and `la1`."""
    text = re.sub(r"^\s*EEG[\s_]+(?=\S)", "", label.upper().replace("\0", ""))
    text = re.sub(r"\s", "", text).rstrip(".")
    electrode, _, reference = text.rpartition("-")
    return electrode if electrode and reference in COMMON_REFERENCES else text


def untyped_label_key(label: str) -> str:
    """A `label_key` that is also the same with and without `POL`."""
    return label_key(re.sub(r"^\s*(EEG[\s_]+)?POL[\s_]+(?=\S)", "", label, flags=re.IGNORECASE))


def suggest_montage(recordings: Iterable[Recording]) -> str:
    """The first scalp montage that all signals open in, or else their `as_recorded_N`.

    Raises:
        UserError: A file is unreadable, or the numbers of channels differ.
    """
    sources = {r.name: r.source for r in recordings if r.source is not None}
    if not sources:
        raise UserError("No recording has signals to choose a montage by. Add their files.")
    for montage in MONTAGES:
        if all(_opens(source, montage) for source in sources.values()):
            return montage
    examples: dict[int, str] = {}
    for name, source in sources.items():
        examples.setdefault(len(source.open(AS_RECORDED).channels), name)
        if len(examples) > 1:
            counts = " and ".join(f"{example} has {n}" for n, example in examples.items())
            raise UserError(
                f"No scalp montage fits all recordings, and their numbers of EEG channels differ: "
                f"{counts}. Set the montage to the labels that they share, such as 'LA1,LA2', "
                "or keep them in separate folders."
            )
    return f"{AS_RECORDED}_{next(iter(examples))}"


def _opens(source: SignalSource, montage: str) -> bool:
    try:
        source.open(montage)
    except UserError:
        return False
    return True


def split_label(label: str) -> tuple[str, str] | None:
    """A channel's electrode and what it is measured against, or None if it is no 10-20 channel.

    The second part is an electrode, another name in capitals, or empty where none is given.
    """
    text = _SIGNAL_TYPES.sub("", label.upper().replace(".", "").replace("\0", ""))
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
    """Every electrode that a scalp montage needs."""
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


def has_positions(channels: Sequence[str]) -> bool:
    """Whether `channel_positions` knows where all of them are."""
    return all(map(split_label, channels))


def channel_positions(channels: Sequence[str]) -> Float[np.ndarray, "channels 3"]:
    """Metres towards the right, the nose and the vertex. A bipolar channel is at its midpoint."""
    positions = _electrode_positions()
    return np.array(
        [np.mean([positions[name] for name in channel_electrodes(c)], axis=0) for c in channels]
    ).reshape(-1, 3)


def check_transfer(trained_montage: str, corpus_montage: str) -> None:
    """Refuses a model whose channels cannot be derived from those of a corpus."""
    if reason := _transfer_obstacle(trained_montage, corpus_montage):
        raise UserError(
            f"A model trained on the {trained_montage!r} montage cannot run on a corpus in the "
            f"{corpus_montage!r} montage: {reason}. Train with the montage {corpus_montage!r}."
        )


def _transfer_obstacle(trained: str, corpus: str) -> str:
    needed, available = montage_channels(trained), montage_channels(corpus)
    if is_as_recorded(trained) and corpus not in MONTAGES:
        same_count = len(needed) == len(available)
        return "" if same_count else f"it has {len(available)} channels, not {len(needed)}"
    if is_as_recorded(trained) or is_as_recorded(corpus):
        return "one takes channels by their place in the file, and the other by name"
    if trained in MONTAGES:
        pairs = [pair for channel in available if (pair := split_label(channel))]
        if trained == "average" and any(reference in ELECTRODES for _, reference in pairs):
            return "bipolar channels do not give back the potentials of single electrodes"
        electrodes = {name for pair in pairs for name in pair}
        missing = [name for name in montage_electrodes(trained) if name not in electrodes]
    else:
        keys = set(map(label_key, available))
        missing = [label for label in needed if label_key(label) not in keys]
    return f"it lacks {', '.join(missing)}" if missing else ""
