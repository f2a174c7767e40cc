"""The study of real EEG in docs/results.md: `chbmit.py:recommended`, and what it is compared with.

    python scripts/run_real_eeg_study.py DIR                                   # every part
    python -m experiments.run --config=configs/real_eeg.py:labels --config.data.root=DIR

There is no learning-rate search at this size: each network has one rate, for all methods.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["real_eeg"]
