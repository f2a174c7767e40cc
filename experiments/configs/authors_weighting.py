"""The simulated study with the authors' unequal class weights. It is not a fair comparison.

    python -m experiments.run --config=configs/authors_weighting.py

Set it beside `simulated.py` to see how much of BUNDL's gain the weights alone give.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["authors_weighting"]
