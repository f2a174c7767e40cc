"""The paper's protocol on each corpus of real EEG."""

from ml_collections import ConfigDict

from bundl_jax.sweep.configs.base import add_localization, corpus_config, is_quick, scalp_config


def chbmit(variant: str = "") -> ConfigDict:
    config = scalp_config("chbmit", variant)
    if variant == "quick":
        # In a small excerpt, the files that hold a seizure may hold nothing else.
        config.data.seizure_free = True
    elif not variant:
        config.train.pretrain_epochs = config.train.epochs = 50
    return config


def tusz(variant: str = "") -> ConfigDict:
    return scalp_config("tusz", variant, crop_s=600.0)


def tusz_to_siena(variant: str = "") -> ConfigDict:
    config = tusz(variant)
    config.external.dataset = "siena"
    return config


def tusz_localization(variant: str = "") -> ConfigDict:
    config = tusz("quick" if is_quick(variant) else "")
    add_localization(config)
    return config


def siena(variant: str = "") -> ConfigDict:
    return scalp_config("siena", variant, crop_s=600.0)


def helsinki(variant: str = "") -> ConfigDict:
    return scalp_config("helsinki", variant, seizure_free=True)


def bids(variant: str = "") -> ConfigDict:
    return scalp_config("bids", variant, seizure_free=True, choose_montage=True)


def folder(variant: str = "") -> ConfigDict:
    return scalp_config("folder", variant, seizure_free=True, choose_montage=True)


def kaggle(variant: str = "") -> ConfigDict:
    config = corpus_config("kaggle", variant)
    config.data.seizure_free = True
    config.cv.scheme = "leave_one_out"
    config.train.sequence_windows = 1
    config.train.batch_size = 128
    return config
