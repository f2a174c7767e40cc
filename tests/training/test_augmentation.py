import jax
import numpy as np
import pytest

from bundl_jax.methods.base import Batch
from bundl_jax.training.augmentation import augment

SFREQ, WINDOWS, HZ = 64, 40, 5


@pytest.fixture(scope="module")
def batch():
    """A rhythm in the labelled windows and nothing elsewhere. The last sequences are padded."""
    mask = np.arange(WINDOWS) < np.array([WINDOWS] * 30 + [25, 0])[:, None]
    labels = (mask & (np.arange(WINDOWS) // 10 == 2)).astype(np.float32)
    signals = labels[..., None, None] * np.sin(2 * np.pi * HZ * np.arange(SFREQ) / SFREQ)
    place = np.where(mask, np.arange(WINDOWS), 999)
    return Batch(np.tile(signals, (1, 1, 2, 1)), mask, mask, labels, place, None, 0.5, 0)


def augmented(batch, seed=0, change_speed=True):
    return jax.device_get(
        jax.jit(augment, static_argnums=(2, 3))(batch, jax.random.key(seed), 1.0, change_speed)
    )


def test_labels_move_with_their_eeg_and_padding_stays(batch):
    found = augmented(batch)
    share_with_rhythm = (np.abs(found.signals[:, :, 0]) > 1e-4).mean(-1)
    assert (share_with_rhythm[found.labels == 1] > 0.45).all()
    assert (share_with_rhythm[found.labels == 0] < 0.55).all()
    np.testing.assert_array_equal(found.labels, found.place // 10 == 2)
    np.testing.assert_array_equal(found.counted, batch.mask)
    assert not found.signals[~batch.mask].any()


def test_a_rhythm_is_as_much_faster_as_its_onset_is_earlier(batch):
    found = augmented(batch)
    speeds = 20 / found.labels[:30].argmax(1)
    spectra = np.abs(np.fft.rfft(found.signals[:30, :, 0].reshape(30, -1)))
    np.testing.assert_allclose(spectra.argmax(1) / WINDOWS, HZ * speeds, rtol=0.05)
    assert 0.05 < np.log(speeds).std() < 0.15


def test_the_key_fixes_it_and_overlapping_windows_keep_their_speed(batch):
    first, again, other = (augmented(batch, seed, change_speed=False) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.signals, again.signals)
    assert not np.allclose(first.signals, other.signals)
    np.testing.assert_array_equal(first.labels, batch.labels)
