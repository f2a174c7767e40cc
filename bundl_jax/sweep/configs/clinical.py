"""Label correction on the clinical simulator."""

from ml_collections import ConfigDict

from bundl_jax.sweep.configs.base import base_config, is_quick, make_quick


def get_config(variant: str = "") -> ConfigDict:
    config = base_config("simulated_clinical")
    config.data.seizure_free = True
    # Both referential and bipolar files give this montage.
    config.preprocessing.montage = "double_banana"
    config.grid.noise = ("none", "rand", "over_0.3", "under_0.3")
    if is_quick(variant):
        make_quick(config)
        config.grid.noise = ("over_0.3",)
        config.data.update(subjects=36, recordings_per_subject=(1, 3), duration_s=300.0)
    config.grid.method = ("cel", "bundl", "boundary")
    return config
