"""Cross-validation on Siena, ten minutes around each seizure. `tusz_to_siena.py` only tests on it.

    python -m experiments.run --config=configs/siena.py --config.data.root=DIR

`:recommended` is our best recipe, and not the paper's protocol.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["siena"]
