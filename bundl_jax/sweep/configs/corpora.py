"""The paper's protocol on each corpus of real EEG."""

from ml_collections import ConfigDict

from bundl_jax.sweep.configs.base import add_localization, corpus_config, is_quick


def chbmit(variant: str = "") -> ConfigDict:
    config = corpus_config("chbmit", variant)
    if is_quick(variant):
        # In a small excerpt, the files that hold a seizure may hold nothing else.
        config.data.seizure_free = True
    else:
        config.train.pretrain_epochs = config.train.epochs = 50
    return config


def tusz(variant: str = "") -> ConfigDict:
    config = corpus_config("tusz", variant)
    config.data.crop_s = 600.0
    return config


def tusz_to_siena(variant: str = "") -> ConfigDict:
    config = tusz(variant)
    config.external.dataset = "siena"
    return config


def tusz_localization(variant: str = "") -> ConfigDict:
    config = tusz(variant)
    add_localization(config)
    return config


def siena(variant: str = "") -> ConfigDict:
    config = corpus_config("siena", variant)
    config.data.crop_s = 600.0
    return config


def helsinki(variant: str = "") -> ConfigDict:
    config = corpus_config("helsinki", variant)
    config.data.seizure_free = True
    return config


def bids(variant: str = "") -> ConfigDict:
    config = corpus_config("bids", variant)
    config.data.seizure_free = True
    return config


def folder(variant: str = "") -> ConfigDict:
    config = corpus_config("folder", variant)
    config.data.seizure_free = True
    return config


def kaggle(variant: str = "") -> ConfigDict:
    config = corpus_config("kaggle", variant)
    config.data.seizure_free = True
    config.cv.scheme = "leave_one_out"
    config.train.sequence_windows = 1
    config.train.batch_size = 128
    return config
