"""CHB-MIT as in the paper: 18 bipolar channels, and the whole files that hold a seizure.

    python -m experiments.run --config=configs/chbmit.py --config.data.root=DIR

The full protocol is for accelerators; `--dry_run` prints its cost. `:quick` trains DeepSOZ with
`cel` and `bundl`, on every file that is there.
`:recommended` is our best recipe, and not the paper's protocol.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["chbmit"]
