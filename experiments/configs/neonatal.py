"""Calibration on the Helsinki corpus: unanimous windows, leaving one infant out.

    python -m experiments.run --config=configs/neonatal.py --config.data.root=DIR

The full protocol is for accelerators. `:quick` has three folds, and is for an excerpt.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["neonatal"]
