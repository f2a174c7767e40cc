"""The paper's main simulated study: three networks and four methods under five kinds of noise.

    python -m experiments.run --config=configs/simulated.py

The full protocol is for accelerators; `--dry_run` prints its cost. `:quick` is `make demo`.
"""

from ml_collections import ConfigDict

from experiments.configs.base import base_config, is_quick, make_quick


def get_config(variant: str = "") -> ConfigDict:
    config = base_config("simulated")
    config.grid.method += ("oracle",)
    config.grid.noise = ("rand", "over_0.1", "over_0.3", "under_0.1", "under_0.3")
    if is_quick(variant):
        make_quick(config)
        config.grid.noise = ("over_0.3",)
        config.data.subjects = 36
        config.data.recordings_per_subject = (1, 3)
    return config
