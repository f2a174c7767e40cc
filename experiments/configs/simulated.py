"""The paper's main simulated study: three networks and four methods under five kinds of noise.

    python -m experiments.run --config=configs/simulated.py

The full protocol is for accelerators; `--dry_run` prints its cost.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["simulated"]
