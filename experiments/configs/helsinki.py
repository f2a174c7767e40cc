"""The Helsinki neonatal corpus, all infants, labelled by the majority of its three experts.

    python -m experiments.run --config=configs/helsinki.py --config.data.root=DIR

`:recommended` is our best recipe, and not the paper's protocol.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["helsinki"]
