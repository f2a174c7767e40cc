"""CHB-MIT as in the paper: 18 bipolar channels, and the whole files that hold a seizure.

    python -m experiments.run --config=configs/chbmit.py --config.data.root=DIR

The full protocol is for accelerators; `--dry_run` prints its cost. `:quick` trains DeepSOZ with
`cel` and `bundl`, on every file that is there.
"""

from ml_collections import ConfigDict

from experiments.configs.base import corpus_config, is_quick


def get_config(variant: str = "") -> ConfigDict:
    config = corpus_config("chbmit", variant)
    if is_quick(variant):
        # In a small excerpt, the files that hold a seizure may hold nothing else.
        config.data.seizure_free = True
    else:
        config.train.pretrain_epochs = config.train.epochs = 50
    return config
