"""Cross-validated sweeps: `python -m experiments.run --config=configs/NAME.py`."""
