"""Scalp EEG as a clinic records it; see docs/simulator.md."""

from bundl_jax.simulation.clinical.corpus import simulate_clinical

__all__ = ["simulate_clinical"]
