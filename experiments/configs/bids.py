"""A BIDS or SzCORE dataset, with all of its recordings.

    python -m experiments.run --config=configs/bids.py --config.data.root=DIR

The montage is the one that the files open in, unless --config.preprocessing.montage gives one.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["bids"]
