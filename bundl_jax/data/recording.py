"""What every corpus is read into: recordings with events, and a way to open their signals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from jaxtyping import Float


@dataclass(frozen=True)
class Event:
    """A seizure, in seconds from the start of its recording."""

    onset_s: float
    offset_s: float
    confidence: float = 1.0
    rater: str = ""

    @property
    def duration_s(self) -> float:
        return self.offset_s - self.onset_s


class Signal(Protocol):
    """An opened recording in one montage, read piece by piece."""

    @property
    def channels(self) -> tuple[str, ...]:
        """The montage's; in `as_recorded_N`, the recording's own labels."""

    @property
    def sfreq(self) -> float: ...

    @property
    def n_samples(self) -> int: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def read(self, start: int, stop: int) -> Float[np.ndarray, "channels samples"]:
        """Microvolts."""


class SignalSource(Protocol):
    """Where a recording's samples come from. Small and picklable, to reach worker processes."""

    def identity(self) -> Mapping[str, Any]:
        """JSON content that changes whenever the samples do; part of the cache key."""

    def open(self, montage: str, interpolate: bool = False) -> Signal:
        """Besides the montages, `as_recorded` gives every EEG channel, however many there are."""


@dataclass(frozen=True)
class Recording:
    """One stretch of EEG from one person.

    Attributes:
        name: Unique within its corpus.
        subject: The person. Splits never separate recordings that share it.
        events: The given labels, of all raters.
        source: None where only the annotations are at hand.
        start_s: Where this stretch starts in its source; above zero for a crop.
        clean_events: The truth, where it is known (simulated EEG).
        raters: Everyone who reviewed it, also those who marked nothing. Empty for one opinion.
        onset_channels: Electrodes where its seizures start, where known.
        partition: The corpus's own `train`, `dev` or `eval`, where it has them.
        is_labelled: False where nobody has said whether it holds a seizure. Its empty `events`
            then do not mean seizure-free.
        latency_s: If it starts during a seizure: how long that has lasted by then, where known.
        label_problem: Why annotations that it has could not be read; it is then not labelled.
    """

    name: str
    subject: str
    duration_s: float
    events: tuple[Event, ...] = ()
    source: SignalSource | None = None
    start_s: float = 0.0
    clean_events: tuple[Event, ...] | None = None
    raters: tuple[str, ...] = ()
    onset_channels: tuple[str, ...] = ()
    partition: str = ""
    is_labelled: bool = True
    latency_s: float | None = None
    label_problem: str = ""


@dataclass
class Corpus:
    """Recordings, and a sentence for everything that was repaired or left out."""

    name: str
    recordings: list[Recording]
    warnings: list[str] = field(default_factory=list)
