"""The neonatal calibration protocol on simulated subjects. It needs no corpus.

    python -m experiments.run --config=configs/calibration_simulated.py:quick

The full protocol is for accelerators. `:quick` shows the report; its networks are undertrained.
`:study` is the size behind docs/results.md, about half an hour of one core.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["calibration_simulated"]
