"""`cel`, `bundl` and `boundary` on the clinical simulator. It needs no corpus.

    python -m experiments.run --config=configs/clinical.py:quick

It trains by the recipe that the corpora have as `:recommended`. `:quick` is `make demo`.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["clinical"]
