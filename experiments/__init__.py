"""Cross-validated sweeps: `python -m experiments.run --config=configs/NAME.py`."""

from bundl_jax import aliases

aliases.install(__name__)
