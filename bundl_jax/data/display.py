"""A recording as a person reads it: its channels as recorded, montages of them, and the ECG."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bundl_jax.data.derivation import Derivation, derive
from bundl_jax.data.formats import FileSource, read_header
from bundl_jax.data.montages import AS_RECORDED, ELECTRODES, MONTAGES, is_as_recorded, split_label
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Signal, SignalSource
from bundl_jax.data.resampling import Resampler, Samples, rate_ratio
from bundl_jax.data.signals import CheckedReader
from bundl_jax.errors import UserError

# Enough for the clinical band, up to 70 or 100 Hz, in which muscle can be told from brain.
MAX_SFREQ = 256.0
# Of more channels than this, only those that a montage needs are shown.
MAX_RECORDED = 40
MAX_ECG = 2

_ECG = re.compile("E[CK]G", re.IGNORECASE)
# Nihon Kohden's status channels and DC inputs would scribble over the whole page.
_IN_VOLTS = re.compile(r"\$|^POL DC\d")
# Each left chain above its right twin: temporal, then parasagittal; the midline last.
_CHAINS = {
    "double_banana": (range(4), range(12, 16), range(4, 8), range(8, 12), range(16, 18)),
    "average": tuple(
        [ELECTRODES.index(name) for name in chain.split()]
        for chain in ("Fp1 F7 T3 T5", "Fp2 F8 T4 T6", "F3 C3 P3 O1", "F4 C4 P4 O2", "Fz Cz Pz")
    ),
}
_NAMES = {"double_banana": "Bipolar", "average": "Average", "tcp": "TCP"}


class Derived(NamedTuple):
    """One trace. `side` is `left`, `right`, or empty for the midline and where it is unknown."""

    label: str
    side: str
    weights: Float[np.ndarray, " recorded"]


# Chains of traces, from the top.
Montage = list[list[Derived]]


@dataclass(frozen=True, eq=False)
class Display:
    """An opened recording.

    Attributes:
        rows: The channels of `eeg` that are shown.
        montages: By name, those that the channels give. The first is the one to start with.
    """

    eeg: Signal
    rows: Sequence[int]
    ecg: Sequence[Signal]
    montages: dict[str, Montage]
    warnings: Sequence[str]

    @property
    def _ratio(self) -> Fraction:
        return rate_ratio(self.eeg.sfreq, min(self.eeg.sfreq, MAX_SFREQ), self.eeg.n_samples)

    @property
    def sfreq(self) -> float:
        return float(self.eeg.sfreq * self._ratio)

    @property
    def n_samples(self) -> int:
        return int(self.eeg.n_samples * self._ratio)

    @property
    def first_montage(self) -> Montage:
        return next(iter(self.montages.values()))

    def first_traces(self, samples: Samples) -> Samples:
        """What `read` gave, in the first montage."""
        weights = np.array([trace.weights for chain in self.first_montage for trace in chain])
        return weights @ samples[: len(self.rows)]

    def read(self, start: int, stop: int) -> tuple[Samples, list[str]]:
        """Unfiltered microvolts of `rows` and then of the ECG, and what is wrong with them."""
        reader = CheckedReader(self.eeg)
        eeg = Resampler(reader.read, self.eeg.n_samples, self._ratio).read(start, stop)
        parts = [eeg[list(self.rows)]]
        for lead in self.ecg:
            ratio = rate_ratio(lead.sfreq, self.sfreq, lead.n_samples)
            found = Resampler(CheckedReader(lead).read, lead.n_samples, ratio).read(start, stop)
            parts.append(np.pad(found, ((0, 0), (0, stop - start - found.shape[1])), "edge"))
        return np.vstack(parts), [*self.warnings, *reader.warnings()]


def open_display(source: SignalSource, preprocessing: Preprocessing) -> Display:
    """Offers the bipolar, the average and the model's montage where the channels give them."""
    try:
        eeg = source.open(AS_RECORDED)
    except UserError:
        eeg = source.open(preprocessing.montage, preprocessing.interpolate)
    derivations = {}
    for montage in dict.fromkeys(["double_banana", "average", preprocessing.montage]):
        with suppress(UserError):
            if not is_as_recorded(montage):
                derivations[montage] = derive("", eeg.channels, montage, preprocessing.interpolate)
    needed = {pick for derivation in derivations.values() for pick in derivation.picks}
    everything = range(len(eeg.channels))
    rows = [n for n in everything if n in needed or not _IN_VOLTS.search(eeg.channels[n])]
    if len(rows) > MAX_RECORDED and needed and not is_as_recorded(preprocessing.montage):
        rows = sorted(needed)
    rows = rows or list(everything)

    montages = {
        _NAMES.get(montage, "The model's"): _chains(montage, derivation, rows)
        for montage, derivation in derivations.items()
    }
    labels = [eeg.channels[row] for row in rows]
    montages["As recorded"] = [list(map(Derived, labels, map(_side, labels), np.eye(len(rows))))]
    # That the ECG and the triggers are no EEG is no news to a reader.
    warnings = [w for w in eeg.warnings if not w.startswith("Not counted") or "marked bad" in w]
    warnings += [w for derivation in derivations.values() for w in derivation.warnings]
    return Display(eeg, rows, _open_ecg(source), montages, list(dict.fromkeys(warnings)))


def _chains(montage: str, derivation: Derivation, rows: list[int]) -> Montage:
    weights = np.zeros((len(derivation.channels), len(rows)))
    weights[:, [rows.index(pick) for pick in derivation.picks]] = derivation.weights
    labels = derivation.channels
    sides = [_side(label) if montage in MONTAGES else "" for label in labels]
    chains = _CHAINS.get(montage, [range(len(labels))])
    return [[Derived(labels[n], sides[n], weights[n]) for n in chain] for chain in chains]


def _side(label: str) -> str:
    """Odd electrodes are on the left, and even ones on the right."""
    pair = split_label(label)
    if pair is None or not pair[0][-1].isdigit():
        return ""
    return "left" if int(pair[0][-1]) % 2 else "right"


def _open_ecg(source: SignalSource) -> list[Signal]:
    labels: Sequence[str] = ()
    if isinstance(source, FileSource):
        labels = read_header(source.path).labels
    leads = []
    for label in dict.fromkeys(filter(_ECG.search, labels)):
        with suppress(UserError):  # A lead that is unusable is no reason to withhold the EEG.
            leads.append(source.open(f"{label},"))
    return leads[:MAX_ECG]
