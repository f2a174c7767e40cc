"""TUSZ as in the paper: 19 average-referenced channels, ten minutes around each seizure.

    python -m experiments.run --config=configs/tusz.py --config.data.root=DIR

The paper uses the 120 subjects of the DeepSOZ onset table; this reads all that `DIR` holds.
Some files lack Fz and Pz: to estimate them, add --config.preprocessing.interpolate.
`:recommended` is our best recipe, and not the paper's protocol.
"""

from bundl_jax.sweep.configs import CONFIGS

get_config = CONFIGS["tusz"]
