import json
from dataclasses import replace

import numpy as np
import pytest

from bundl_jax.annotation.swav import SMALL, embed, embeddings, fresh_backbone, load_backbone
from bundl_jax.annotation.swav.windows import read_windows
from bundl_jax.errors import UserError


@pytest.fixture(scope="module")
def backbone():
    return fresh_backbone(replace(SMALL, batch_size=20), 0)


def test_any_windows_are_read_in_the_order_asked(store):
    wanted = np.array([149, 49, 50, 51, 0, 50, 48])
    everything = np.concatenate([prepared.windows(0, 50) for prepared in store.prepared])
    np.testing.assert_array_equal(read_windows(store, wanted), everything[wanted])


def test_each_row_is_its_own_windows_features(backbone, store, tmp_path):
    found = embed(backbone, store, tmp_path)
    assert isinstance(found, np.memmap) and not found.flags.writeable
    assert (found.shape, found.dtype) == ((150, 256), np.float32)
    reordered = store.prepared[2].windows(30, 50)[:, ::-1]
    expected = embeddings.features_of(backbone.settings, backbone.variables, reordered)
    np.testing.assert_allclose(found[130:], expected, atol=1e-6)


def test_the_small_backbone_takes_any_channels_and_samples(backbone):
    one = np.random.default_rng(0).standard_normal((2, 1, 37), np.float32)
    found = [embeddings.features_of(SMALL, backbone.variables, one.repeat(n, 1)) for n in (1, 19)]
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_saved_backbone_finds_its_embeddings_again(backbone, store, tmp_path, monkeypatch):
    first = embed(backbone, store, tmp_path)
    backbone.save(tmp_path / "backbone")
    monkeypatch.delattr(embeddings, "features_of")
    assert embed(load_backbone(tmp_path / "backbone"), store, tmp_path).filename == first.filename


def test_other_weights_or_signals_are_embedded_anew(backbone, store, make_store, tmp_path):
    stores = store, make_store((0, 1, 9)), make_store(low_hz=3), make_store(overlap_s=0.5)
    cases = [(fresh_backbone(backbone.settings, 1), store), *((backbone, s) for s in stores)]
    assert len({embed(*case, tmp_path).tobytes() for case in cases}) == 5


@pytest.mark.parametrize("size", [0, 1000])
def test_a_file_cut_short_is_rebuilt(backbone, store, tmp_path, size):
    expected = np.array(embed(backbone, store, tmp_path))
    (path,) = tmp_path.rglob("*.npy")
    path.write_bytes(path.read_bytes()[:size])
    np.testing.assert_array_equal(embed(backbone, store, tmp_path), expected)


def test_bad_backbone_folders_are_refused(backbone, tmp_path):
    with pytest.raises(UserError, match="not a saved backbone"):
        load_backbone(tmp_path)
    backbone.save(tmp_path)
    with pytest.raises(UserError, match="already exists"):
        backbone.save(tmp_path)
    path = tmp_path / "backbone.json"
    content = json.loads(path.read_text())
    for change, message in [
        ({"format_version": 2}, "Upgrade"),
        ({"settings": {"epochs": 0}}, "damaged: swav.epochs"),
        ({"settings": {"backbone": "resnet50"}}, "do not fit"),
    ]:
        path.write_text(json.dumps(content | change))
        with pytest.raises(UserError, match=message):
            load_backbone(tmp_path)
