from dataclasses import replace

import jax
import numpy as np
import pytest
from PIL import Image, ImageEnhance, ImageOps
from scipy.ndimage import gaussian_filter1d

from bundl_jax.annotation.swav import SMALL, SwavSettings, views
from bundl_jax.errors import UserError

BYTES = np.random.default_rng(0).integers(0, 256, (4, 16), np.uint8)
PICTURE, GREY = Image.fromarray(BYTES), (BYTES / 255).astype(np.float32)
CHANGES = ("swap", "jitter", "blur", "invert", "posterize")
random_views = jax.jit(views.random_views, static_argnums=(2, 3, 4))


def test_grey_rises_with_voltage_and_inverts_with_it():
    voltage = np.array([-50, -5, -1, 0, 1, 5, 50], np.float32)
    grey = views.to_grey(voltage)
    assert np.all(np.diff([0, *grey, 1]) > 0)
    np.testing.assert_allclose(grey[2:5], [0.25, 0.5, 0.75])
    np.testing.assert_allclose(views.invert(grey), views.to_grey(-voltage), atol=1e-6)


def test_channels_become_bands_of_rows():
    np.testing.assert_array_equal(views.resize(GREY, (0, 0)), GREY)
    np.testing.assert_array_equal(views.resize(GREY, (12, 0)), GREY.repeat(3, axis=0))
    with pytest.raises(UserError, match=r"swav.image_size is \(2, 16\); it must be 4 rows"):
        views.resize(GREY, (2, 16))


def test_swapping_reorders_whole_channels():
    swapped = views.swap_channels(GREY, np.array([0.9, 0.1, 0.5, 0.3]))
    np.testing.assert_array_equal(swapped, GREY[[1, 3, 2, 0]])


def test_jitter_and_posterize_match_pillow():
    jittered = ImageEnhance.Contrast(ImageEnhance.Brightness(PICTURE).enhance(1.2)).enhance(0.7)
    np.testing.assert_allclose(255 * views.jitter(GREY, 1.2, 0.7), jittered, atol=2)
    np.testing.assert_array_equal(256 * views.posterize(GREY), ImageOps.posterize(PICTURE, 4))


def test_blur_matches_scipy():
    expected = gaussian_filter1d(GREY, 0.8, axis=1, mode="mirror", radius=1)
    np.testing.assert_allclose(views.blur(GREY, 0.8), expected, atol=1e-6)


def test_a_time_crop_keeps_the_samples():
    np.testing.assert_array_equal(views.time_crop(GREY, 0.25, 0.0), GREY[:, :4])
    np.testing.assert_array_equal(views.time_crop(GREY, 0.25, 0.99), GREY[:, 12:])


def test_a_resized_crop_matches_pillow():
    crop = jax.jit(views.resized_crop, static_argnums=1)
    found = crop(GREY, 0.5, 1 / 8, 0.5, np.array([1, 0.25]))
    expected = Image.fromarray(GREY).resize((8, 2), Image.BILINEAR, box=(3, 2, 7, 4))
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "share"),
    [("swap", 5 / 6), ("jitter", 0.5), ("blur", 0.47), ("invert", 0.2), ("posterize", 0.2)],
)
def test_each_change_is_made_to_its_share_of_views(change, share):
    # One order of three channels in six is the old one, and the narrowest blurs change nothing.
    others = {f"{name}_probability": 0 for name in CHANGES if name != change}
    settings = replace(SMALL, large_crop_side=1, **others)
    windows = GREY[None, :3] - 0.5
    found = np.asarray(random_views(jax.random.key(0), windows, settings, 2000, True))[0]
    changed = np.abs(found - np.asarray(views.to_grey(windows))).max((1, 2)) > 1e-6
    assert changed.mean() == pytest.approx(share, abs=0.035)


def test_the_papers_views():
    def all_views(windows):
        key, paper = jax.random.key(0), SwavSettings()
        large = views.random_views(key, windows, paper, paper.large_crops, large=True)
        small = views.random_views(key, windows, paper, paper.small_crops, large=False)
        return views.plain_images(windows, paper.image_size), large, small

    found = jax.eval_shape(all_views, np.zeros((3, 16, 400), np.float32))
    assert [x.shape for x in found] == [(3, 256, 256), (3, 2, 224, 224), (3, 6, 96, 96)]
