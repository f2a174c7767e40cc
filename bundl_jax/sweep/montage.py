"""Settling `data.choose_montage`, before anything depends on the montage."""

import logging

from bundl_jax.data.montage_choice import choose_montage
from bundl_jax.data.recording import Corpus
from bundl_jax.data.selection import select
from bundl_jax.sweep.corpus import read
from bundl_jax.sweep.fields import DEFAULTS
from bundl_jax.sweep.settings import CorpusSettings, Fields, section

logger = logging.getLogger(__name__)

_MONTAGE = "preprocessing.montage"


def with_chosen_montage(fields: Fields, corpus: Corpus | None) -> tuple[Fields, Corpus | None]:
    """The fields as if the montage had been given, which is how a workdir records them.

    Also returns the corpus, if it had to be read and serves every cell.
    """
    settled = {**fields, "data.choose_montage": False}
    axes = {name for name, values in section(fields, "grid").items() if values}
    is_given = fields[_MONTAGE] != DEFAULTS[_MONTAGE] or _MONTAGE in axes
    if is_given or not fields["data.choose_montage"] or axes & {"data.root", "data.dataset"}:
        return settled, corpus
    settings = CorpusSettings.of(fields)
    whole = corpus or read(settings)
    used = select(whole, seizure_free=settings.data.seizure_free, crop_s=0, seed=0).recordings
    settled[_MONTAGE] = choose_montage(used, settings.preprocessing.interpolate)
    if settled[_MONTAGE] != fields[_MONTAGE]:
        logger.info("The files open best in the montage %s, so that is used.", settled[_MONTAGE])
    return settled, corpus if any(axis.startswith("data.") for axis in axes) else whole
