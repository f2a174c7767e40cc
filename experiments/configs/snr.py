"""The paper's signal-to-noise study: symmetric label noise, at three levels of EEG noise.

python -m experiments.run --config=configs/snr.py
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["snr"]
