"""Cross-site evaluation: each TUSZ model is scored on all of Siena, at its own threshold.

    python -m experiments.run --config=configs/tusz_to_siena.py \\
        --config.data.root=TUSZ --config.external.root=SIENA

With the workdir of a finished `tusz.py`, nothing is trained again.
"""

from ml_collections import ConfigDict

from experiments.configs import tusz


def get_config(variant: str = "") -> ConfigDict:
    config = tusz.get_config(variant)
    config.external.dataset = "siena"
    return config
