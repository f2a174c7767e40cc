"""`cel`, `bundl` and `boundary` on the clinical simulator. It needs no corpus.

python -m experiments.run --config=configs/clinical.py:quick
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["clinical"]
