import json
from dataclasses import asdict

import pytest

from bundl_jax.annotation.swav import SMALL, SwavSettings
from bundl_jax.errors import UserError


def test_settings_come_back_from_json():
    assert {SwavSettings(**json.loads(json.dumps(asdict(SMALL))))} == {SMALL}


@pytest.mark.parametrize(
    "bad",
    [
        {"backbone": "resnet"},
        {"crop": "none"},
        {"image_size": 256},
        {"image_size": (-1, 256)},
        {"epochs": 1.5},
        {"epsilon": 0},
        {"learning_rate": float("nan")},
        {"blur_probability": 2},
        {"large_crop_area": (0.9, 0.1)},
        {"small_crops": 0, "large_crops": 1},
        {"windows_per_epoch": 1},
    ],
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(UserError, match=f"swav.{next(iter(bad))}"):
        SwavSettings(**bad)
