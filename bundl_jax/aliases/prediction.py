"""Of `bundl_jax.training.prediction`."""

from bundl_jax.training.sequences import Sequences, overlapping_sequences


def cover(count: int, length: int) -> Sequences:
    return overlapping_sequences(count, length)
