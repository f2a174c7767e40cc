"""Onset-zone localization on TUSZ with DeepSOZ, after detection training by `cel` and `bundl`.

    python -m experiments.run --config=configs/tusz_localization.py \\
        --config.data.root=DIR --config.data.onset_table=CSV
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["tusz_localization"]
