"""A crop is preprocessed as the same seconds are when their whole file is predicted."""

from dataclasses import dataclass

import numpy as np
import pytest

from bundl_jax.data.cache import prepare, prepare_signal
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording

SETTINGS = Preprocessing("as_recorded_2")
SFREQ, DURATION_S = 200, 600
ONSET_S, OFFSET_S = 300, 340


@dataclass
class LoudSeizure:
    """A source, and its own signal; it counts the samples that are read."""

    scale: float = 1.0
    samples_read: int = 0
    channels, sfreq, n_samples, warnings = ("1", "2"), SFREQ, SFREQ * DURATION_S, ()

    def identity(self):
        return {"scale": self.scale}

    def open(self, montage, interpolate=False):
        return self

    def read(self, start, stop):
        self.samples_read += stop - start
        signals = np.random.default_rng(0).normal(0, 20 * self.scale, (2, self.n_samples))
        signals[:, ONSET_S * SFREQ : OFFSET_S * SFREQ] *= 6
        return signals[:, start:stop]


def crop(source, start_s, stop_s):
    return Recording(f"a@{start_s}", "a", stop_s - start_s, source=source, start_s=start_s)


def clipped_share(windows):
    limits = windows.min((0, 2), keepdims=True), windows.max((0, 2), keepdims=True)
    return np.mean((windows == limits[0]) | (windows == limits[1]))


@pytest.mark.parametrize("normalize", ["subject", "recording", "none"])
def test_crops_equal_the_same_seconds_in_prediction(tmp_path, normalize):
    settings, source = Preprocessing("as_recorded_2", normalize=normalize), LoudSeizure()
    predicted = prepare_signal(source, settings, tmp_path)
    spans_s = [(0, 20), (ONSET_S, OFFSET_S), (590, 600)]
    crops = prepare([crop(source, *span_s) for span_s in spans_s], settings, tmp_path)
    for prepared, span_s in zip(crops, spans_s, strict=True):
        np.testing.assert_allclose(prepared.windows(0, 99), predicted.windows(*span_s), atol=1e-4)


def test_a_crop_s_own_limits_clip_a_seizure_far_less(tmp_path):
    seizure = [crop(LoudSeizure(), ONSET_S, OFFSET_S)]
    (own,) = prepare(seizure, SETTINGS, tmp_path, crop_statistics=True)
    (whole,) = prepare(seizure, SETTINGS, tmp_path)
    # A normal variable exceeds 2 deviations, and 2 x sqrt((560 + 40 x 36) / 600) / 6 of them.
    assert clipped_share(own.windows(0, 40)) == pytest.approx(0.046, abs=0.01)
    assert clipped_share(whole.windows(0, 40)) == pytest.approx(0.543, abs=0.02)


def test_a_subject_s_scale_counts_each_file_once(tmp_path):
    quiet, loud = LoudSeizure(), LoudSeizure(3)
    files = [crop(quiet, 0, DURATION_S), crop(loud, 0, DURATION_S)]
    crops = [files[0], crop(loud, 0, 10), crop(loud, 300, 320), crop(loud, 400, 410)]
    assert (
        len({p.deviation for each in (files, crops) for p in prepare(each, SETTINGS, tmp_path)})
        == 1
    )


def test_a_file_is_read_whole_only_once(tmp_path):
    source = LoudSeizure()
    prepare([crop(source, n, n + 5) for n in range(0, 500, 50)], SETTINGS, tmp_path, workers=4)
    assert source.n_samples <= source.samples_read < 1.5 * source.n_samples
    source.samples_read = 0
    (later,) = prepare([crop(source, 20, 30)], SETTINGS, tmp_path)
    assert source.samples_read < 0.1 * source.n_samples

    (kept,) = tmp_path.glob("statistics/*.json")
    kept.write_text("[")
    assert prepare([crop(source, 40, 50)], SETTINGS, tmp_path)[0].deviation == later.deviation
