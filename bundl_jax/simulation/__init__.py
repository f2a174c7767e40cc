"""Simulated EEG with known seizures, and label noise for any corpus."""

# The values of `data.dataset` that are no real EEG.
SIMULATED = ("simulated", "simulated_clinical", "simulated_intracranial")
