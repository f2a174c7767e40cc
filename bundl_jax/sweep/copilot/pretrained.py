"""The `spectral` network of `:recommended` before it has seen real EEG, and what it says."""

import functools
from pathlib import Path

import numpy as np
from jaxtyping import Float, Float32

from bundl_jax.annotation.detector_features import detector_features
from bundl_jax.data.cache import PreparedRecording, prepare
from bundl_jax.data.montages import MONTAGES
from bundl_jax.errors import require
from bundl_jax.evaluation.band_power import band_power
from bundl_jax.inference.saved_model import SavedModel
from bundl_jax.storage import default_cache_dir
from bundl_jax.sweep.configs import get_config
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.fields import fields_of
from bundl_jax.sweep.grid import Cell, expand
from bundl_jax.sweep.simulator_start import SimulatorStart
from bundl_jax.workdir import Workdir


def pretrained_network(scratch: Path) -> SavedModel:
    """From the cache, where it is trained the first time. A copy is left in `scratch`."""
    start = SimulatorStart(_recommended(default_cache_dir()), Workdir(scratch))
    start.prepare()
    return start.model


class Pretrained:
    """That network on one corpus, which it reads under its own preprocessing.

    Building one reads no signal and writes nothing. Lists have an entry for each recording.
    """

    def __init__(self, data: Data, workdir: Workdir) -> None:
        own, purpose = data.preprocessing, "for spectral as backbone or guide"
        expected = f"a scalp montage ({', '.join(MONTAGES)}) {purpose}"
        require(own.montage in MONTAGES, "preprocessing.montage", own.montage, expected)
        require(own.window_s == 1, "preprocessing.window_s", own.window_s, f"1 {purpose}")
        require(own.overlap_s == 0, "preprocessing.overlap_s", own.overlap_s, f"0 {purpose}")
        self._data, self._cell = data, _recommended(data.cache_dir)
        self._counts = [own.count_windows(r.duration_s) for r in data.recordings]
        self.start = SimulatorStart(self._cell, workdir)

    @functools.cached_property
    def recordings(self) -> list[PreparedRecording]:
        return prepare(self._data.recordings, self._cell.preprocessing, self._data.cache_dir)

    @functools.cached_property
    def features(self) -> list[Float32[np.ndarray, "windows features"]]:
        """No seed changes them, so all share them."""
        return list(detector_features(self.start.model, self.recordings, self._counts))

    @functools.cached_property
    def band_powers(self) -> list[Float[np.ndarray, "windows"]]:
        """The untrained baseline, on the same signals."""
        pairs = zip(self.recordings, self._counts, strict=True)
        return [np.resize(band_power(prepared), count) for prepared, count in pairs]


def _recommended(cache_dir: Path) -> Cell:
    config = get_config("folder", "recommended")
    return expand(fields_of(config, [("data.cache_dir", str(cache_dir))]))[0]
