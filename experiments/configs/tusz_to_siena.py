"""Cross-site evaluation: each TUSZ model is scored on all of Siena, at its own threshold.

    python -m experiments.run --config=configs/tusz_to_siena.py \\
        --config.data.root=TUSZ --config.external.root=SIENA

With the workdir of a finished `tusz.py`, nothing is trained again. `:recommended` goes with
`tusz.py:recommended`.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["tusz_to_siena"]
