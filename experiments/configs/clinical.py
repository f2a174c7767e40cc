"""`cel`, `bundl` and `boundary` on the clinical simulator. It needs no corpus.

    python -m experiments.run --config=configs/clinical.py:quick

With or without `:quick`, it trains by the recipe that the corpora have as `:recommended`.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["clinical"]
