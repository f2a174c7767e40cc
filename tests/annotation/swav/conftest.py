from dataclasses import dataclass

import numpy as np
import pytest

from bundl_jax.data.batches import WindowStore
from bundl_jax.data.cache import prepare
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.data.signals import open_array


@dataclass(frozen=True)
class Rhythm:
    """Noise, with a rhythm of one of five frequencies in every other second."""

    seed: int

    def identity(self):
        return {"rhythm": self.seed}

    def open(self, montage, interpolate=False):
        rng = np.random.default_rng(self.seed)
        hz = rng.choice([4, 8, 13, 19, 26], 50) * (np.arange(50) % 2)
        rhythm = np.sin(2 * np.pi * hz[:, None] * np.arange(64) / 64).ravel()
        microvolts = 10 * rng.standard_normal((4, len(rhythm))) + 50 * rhythm
        return open_array("rhythm", list("WXYZ"), microvolts, 64.0, montage, interpolate)


@pytest.fixture(scope="session")
def make_store(tmp_path_factory):
    """Makes stores of three recordings of 50 windows, of which the odd ones hold a rhythm."""
    cache_dir = tmp_path_factory.mktemp("rhythms")

    def make(seeds=(0, 1, 2), **changes):
        preprocessing = Preprocessing("as_recorded_4", sfreq=64, high_hz=32, clip_sd=0, **changes)
        recordings = [Recording(str(i), str(i), 50, (), Rhythm(s)) for i, s in enumerate(seeds)]
        return WindowStore(prepare(recordings, preprocessing, cache_dir))

    return make


@pytest.fixture(scope="session")
def store(make_store):
    return make_store()
