"""The paper's simulated experiments, as docs/results.md sums them up, sized for two CPU cores.

    python scripts/run_study.py                                   # every part
    python -m experiments.run --config=configs/study.py:main      # one part

There is no learning-rate search at this size: each network has one rate, for all methods.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["study"]
