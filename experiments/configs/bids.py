"""A BIDS or SzCORE dataset, with all of its recordings.

    python -m experiments.run --config=configs/bids.py --config.data.root=DIR

The montage is the one that the files open in, unless --config.preprocessing.montage gives one.
`:recommended` is our best recipe for scalp EEG, and uses the double banana.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["bids"]
