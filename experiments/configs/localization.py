"""Onset-zone localization on simulated EEG, after detection training by `cel` and `bundl`.

python -m experiments.run --config=configs/localization.py
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["localization"]
