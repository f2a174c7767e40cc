"""A corpus as one long row of windows, and the sequences and batches that are cut from it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float32, Int

from bundl_jax.data.cache import PreparedRecording
from bundl_jax.data.labels import confident_windows, window_labels
from bundl_jax.data.montages import electrode_name
from bundl_jax.data.recording import Recording

# Rows of (recording, first window in the corpus, length). A length of zero is padding.
Sequences = Int[np.ndarray, "*sequences 3"]
PerCorpusWindow = Bool[np.ndarray, "corpus_windows"]


def equal_sequences(n_windows: int, length: int, recording: int = 0, first: int = 0) -> Sequences:
    """One recording, cut into the fewest equal pieces that fit `length`."""
    pieces = -(-n_windows // length)
    edges = first + np.arange(pieces + 1) * n_windows // max(pieces, 1)
    return np.stack([np.full(pieces, recording), edges[:-1], np.diff(edges)], axis=1)


class WindowStore:
    """Numbers the windows of all recordings consecutively, and reads them from the cache."""

    def __init__(self, prepared: Sequence[PreparedRecording]) -> None:
        self.prepared = list(prepared)
        self.preprocessing = prepared[0].preprocessing
        self.offsets = np.cumsum([0, *(p.n_windows for p in prepared)])
        self.window_shape = (len(self.preprocessing.channels), self.preprocessing.window_samples)

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def span(self, recording: int) -> slice:
        return slice(self.offsets[recording], self.offsets[recording + 1])

    def recordings_of(self, subjects: Collection[str]) -> list[int]:
        return [i for i, p in enumerate(self.prepared) if p.recording.subject in subjects]

    def sequences(self, subjects: Collection[str], length: int) -> Sequences:
        """Those subjects' recordings, each cut into the fewest equal pieces that fit `length`."""
        rows = [np.empty((0, 3), int)]
        for recording in self.recordings_of(subjects):
            count, first = self.prepared[recording].n_windows, self.offsets[recording]
            rows.append(equal_sequences(count, length, recording, first))
        return np.concatenate(rows)

    def read(
        self, sequences: Sequences, length: int
    ) -> Float32[np.ndarray, "*sequences length channels samples"]:
        """The sequences' windows, padded with zeros."""
        signals = np.zeros((*sequences.shape[:-1], length, *self.window_shape), np.float32)
        for place in np.ndindex(sequences.shape[:-1]):
            recording, first, count = sequences[place]
            if count:
                start = first - self.offsets[recording]
                signals[place][:count] = self.prepared[recording].windows(start, start + count)
        return signals


@dataclass(frozen=True, eq=False)
class Labelling:
    """One version of the labels, for every window of a store.

    Attributes:
        recordings: The store's, with this version's events.
        confident: Far enough from the given boundaries for pretraining.
        scored: May be learned from and scored at all.
        onset_channels: One for the channels where each recording's seizures start.
    """

    recordings: Sequence[Recording]
    given: Float32[np.ndarray, "corpus_windows"]
    clean: Float32[np.ndarray, "corpus_windows"]
    confident: PerCorpusWindow
    scored: PerCorpusWindow
    onset_channels: Float32[np.ndarray, "recordings channels"]


def label_windows(
    store: WindowStore, recordings: Sequence[Recording], margin_s: float, scored: PerCorpusWindow
) -> Labelling:
    timing = store.preprocessing.window_s, store.preprocessing.step_s
    given, clean, confident = [], [], []
    for recording, prepared in zip(recordings, store.prepared, strict=True):
        count, events = prepared.n_windows, recording.events
        truth = events if recording.clean_events is None else recording.clean_events
        given.append(window_labels(events, count, *timing))
        clean.append(window_labels(truth, count, *timing))
        confident.append(confident_windows(events, recording.duration_s, count, *timing, margin_s))
    electrodes = [
        {electrode_name(part) for part in channel.split("-")}
        for channel in store.preprocessing.channels
    ]
    onsets = [[bool(ends & set(r.onset_channels)) for ends in electrodes] for r in recordings]
    return Labelling(
        recordings,
        np.concatenate(given),
        np.concatenate(clean),
        np.concatenate(confident),
        scored,
        np.array(onsets, np.float32),
    )


def any_window(sequences: Sequences, flags: PerCorpusWindow) -> Bool[np.ndarray, "sequences"]:
    """Whether each sequence holds a flagged window."""
    running = np.concatenate([[0], np.cumsum(flags)])
    return running[sequences[:, 1] + sequences[:, 2]] > running[sequences[:, 1]]


def in_batches(sequences: Sequences, batch_size: int) -> Int[np.ndarray, "steps batch 3"]:
    padded = np.pad(sequences, ((0, -len(sequences) % batch_size), (0, 0)))
    return padded.reshape(-1, batch_size, 3)


def shuffle(sequences: Sequences, is_seizure: np.ndarray, rng: np.random.Generator) -> Sequences:
    return rng.permutation(sequences)


def balance(sequences: Sequences, is_seizure: np.ndarray, rng: np.random.Generator) -> Sequences:
    """All of the rarer class, alternating with as many of the other, drawn anew each time."""
    classes = [rng.permutation(sequences[is_seizure == value]) for value in (True, False)]
    count = min(map(len, classes))
    if not count:
        return shuffle(sequences, is_seizure, rng)
    return np.stack([rows[:count] for rows in classes], axis=1).reshape(-1, 3)


SAMPLERS = {"shuffle": shuffle, "balanced": balance}
