"""Simulated EEG with known seizures, and label noise for any corpus."""
