import json
import shutil
from dataclasses import fields

import chex
import jax
import numpy as np
import pytest

from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError
from bundl_jax.inference import SavedModel, load_model
from bundl_jax.models import Architecture


@pytest.fixture(scope="module")
def model():
    preprocessing = Preprocessing(montage="double_banana", window_s=0.08, interpolate=True)
    architecture = Architecture("deepsoz", preprocessing.channels, 16, dropout=0.1)
    rng = np.random.default_rng(0)
    variables = jax.tree.map(lambda x: rng.random(x.shape, np.float32), architecture.shapes())
    return SavedModel(
        architecture, variables, preprocessing, 90, 5.0, 0.35, 4, True, 1.5, 40.0, {"fold": 2}
    )


@pytest.fixture(scope="module")
def saved(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "model"
    model.save(folder)
    return folder


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "moved")


def edit(folder, change):
    content = json.loads((folder / "model.json").read_text())
    change(content)
    (folder / "model.json").write_text(json.dumps(content))


def test_round_trip_through_a_moved_folder(model, folder):
    loaded = load_model(folder)
    chex.assert_trees_all_equal(loaded.variables, model.variables)
    for name in {field.name for field in fields(model)} - {"variables"}:
        assert getattr(loaded, name) == getattr(model, name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_edited_on_windows_still_open(model, folder, encoding):
    path = folder / "model.json"
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert load_model(folder).threshold == model.threshold


def test_never_overwrites_a_model(model, folder):
    with pytest.raises(UserError, match="already exists"):
        model.save(folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(format_version=2), "format version 2.*Upgrade"),
        (lambda c: c.pop("format_version"), "no format version"),
        (lambda c: c.pop("preprocessing"), "is damaged"),
        (lambda c: c.update(threshold=7), "threshold is 7"),
        (lambda c: c["architecture"].update(window_samples=32), "do not fit"),
    ],
)
def test_refuses_a_wrong_description(folder, change, message):
    edit(folder, change)
    with pytest.raises(UserError, match=message):
        load_model(folder)


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def largest_file(folder):
    return max(filter(lambda p: p.is_file(), folder.rglob("*")), key=lambda p: p.stat().st_size)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "model.json").unlink(), "is not a saved model"),
        (lambda folder: halve(folder / "model.json"), "Cannot read"),
        (lambda folder: shutil.rmtree(folder / "weights"), "missing or damaged"),
        (lambda folder: halve(largest_file(folder / "weights")), "missing or damaged"),
    ],
)
def test_refuses_a_damaged_folder(folder, damage, message):
    damage(folder)
    with pytest.raises(UserError, match=message):
        load_model(folder)
