"""The paper's ablation: BUNDL on DeepSOZ with other sources of its uncertainty.

python -m experiments.run --config=configs/estimators.py
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["estimators"]
