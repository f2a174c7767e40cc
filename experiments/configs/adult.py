"""Calibration on TUSZ: 22 TCP channels, labels of confidence 1, and the corpus's own split.

    python -m experiments.run --config=configs/adult.py --config.data.root=DIR

The full protocol is for accelerators. `:quick` is for an excerpt.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["adult"]
