"""Kaggle's one-second clips of dogs, as seizure or not; each dog is left out in turn.

python -m experiments.run --config=configs/kaggle.py --config.data.root=DIR

DIR holds the Dog_* folders alone, since the human patients have other numbers of channels.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["kaggle"]
