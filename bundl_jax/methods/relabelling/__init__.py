"""Correcting the boundaries of marked seizures from each subject's own EEG, with no network."""

from bundl_jax.methods.relabelling.correction import Annotated, Correction, correct_boundaries

__all__ = ["Annotated", "Correction", "correct_boundaries"]
