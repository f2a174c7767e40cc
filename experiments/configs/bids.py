"""A BIDS or SzCORE dataset, with all of its recordings.

    python -m experiments.run --config=configs/bids.py --config.data.root=DIR

For bipolar recordings, add --config.preprocessing.montage=double_banana.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["bids"]
