"""The Helsinki neonatal corpus, all infants, labelled by the majority of its three experts.

python -m experiments.run --config=configs/helsinki.py --config.data.root=DIR
"""

from ml_collections import ConfigDict

from experiments.configs.base import corpus_config


def get_config(variant: str = "") -> ConfigDict:
    config = corpus_config("helsinki", variant)
    config.data.seizure_free = True
    return config
