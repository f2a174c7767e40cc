import sys

import jax
import numpy as np
import pytest

from bundl_jax.errors import UserError
from bundl_jax.inference.torch_import import import_checkpoint, variables_from_state_dict
from tests.support.detectors import (
    localizer_state,
    random_deepsoz,
    torch,
    torch_onset_map,
    torch_probability,
    trained_cnn,
)

WINDOWS = np.random.default_rng(0).normal(size=(12, 19, 200)).astype(np.float32)
MASK = np.ones((1, len(WINDOWS)), bool)


@pytest.fixture
def imported(tmp_path):
    def save_and_import(content):
        torch.save(content, tmp_path / "net.pth.tar")
        return import_checkpoint(tmp_path / "net.pth.tar")

    return save_and_import


def run(model):
    return _apply(model.architecture, model.variables)


@jax.jit(static_argnums=0)
def _apply(architecture, variables):
    return architecture.build().apply(variables, WINDOWS[None], MASK)


@pytest.mark.parametrize("prefix", ["", "detector."])
@pytest.mark.parametrize("name", ["deepsoz", "cnn"])
def test_gives_pytorchs_probabilities(imported, name, prefix):
    network = trained_cnn() if name == "cnn" else random_deepsoz()[0]
    model = imported(network.state_dict(prefix=prefix))
    assert (model.architecture.name, model.architecture.localize) == (name, False)
    assert model.preprocessing.normalize == "recording"
    assert {leaf.dtype for leaf in jax.tree.leaves(model.variables)} == {np.dtype("float32")}
    outputs, expected = run(model), torch_probability(network, WINDOWS)
    np.testing.assert_allclose(outputs.probability[0], expected, atol=1e-4)
    # Near 0 and 1, probabilities would hide an error that log-odds show.
    np.testing.assert_allclose(outputs.logits[0], np.log(expected / (1 - expected)), atol=1e-4)


def test_the_compared_cnn_has_learnt_batch_statistics():
    norm = trained_cnn().bn10a
    assert norm.running_mean.abs().max() > 0.1 and (norm.running_var - 1).abs().max() > 0.1


@pytest.mark.parametrize("prefix", ["", "detector."])
def test_gives_pytorchs_onset_map(imported, prefix):
    outputs = run(imported(localizer_state(prefix)))
    expected = torch_probability(random_deepsoz()[0], WINDOWS)
    np.testing.assert_allclose(outputs.probability[0], expected, atol=1e-4)
    onset_map = jax.nn.sigmoid(outputs.onsets.pool(MASK))[0]
    np.testing.assert_allclose(onset_map, torch_onset_map(WINDOWS), atol=1e-4)


@pytest.mark.parametrize("zipped", [True, False])
def test_reads_a_file_saved_from_a_gpu(tmp_path, monkeypatch, zipped):
    path, state = tmp_path / "gpu.pth.tar", trained_cnn().state_dict()
    with monkeypatch.context() as patch:
        patch.setattr(torch.serialization, "location_tag", lambda storage: "cuda:0")
        torch.save(state, path, _use_new_zipfile_serialization=zipped)
    assert b"cuda:0" in path.read_bytes()
    bias = import_checkpoint(path).variables["params"]["classifier"]["bias"]
    np.testing.assert_allclose(bias, state["fc1.bias"].numpy(), rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fc1.bias": None}, "fc1.bias is missing"),
        ({"conv5a.weight": None}, "no known network"),
        ({"conv5a.weight": np.zeros((5, 18, 3))}, r"\(5, 18, 3\), not \(5, 19, 3\)"),
        ({"fc1.bias": np.array([0, np.nan])}, "fc1.bias holds NaN"),
        ({"fc2.bias": np.zeros(2)}, "no place for fc2.bias"),
        ({"detector.fc1.bias": np.zeros(2)}, "both with and without"),
    ],
)
def test_names_the_wrong_key(change, message):
    state = {key: value.numpy() for key, value in trained_cnn().state_dict().items()} | change
    with pytest.raises(UserError, match=message):
        variables_from_state_dict({k: v for k, v in state.items() if v is not None})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (torch.nn.Linear(1, 1), "whole pickled models"),
        (torch.zeros(3), "holds a Tensor"),
        ({"epoch": 3}, "maps 'epoch' to int"),
        ({}, "no known network"),
    ],
)
def test_refuses_what_is_no_state_dict(imported, content, message):
    with pytest.raises(UserError, match=f"net.pth.tar.*{message}"):
        imported(content)


@pytest.mark.parametrize("content", [b"", b"<!DOCTYPE html>", b"PK\x03\x04 cut short"])
def test_refuses_a_failed_download(tmp_path, content):
    (tmp_path / "net.pth.tar").write_bytes(content)
    with pytest.raises(UserError, match="is not a PyTorch state dict"):
        import_checkpoint(tmp_path / "net.pth.tar")


def test_says_how_to_install_pytorch(tmp_path, monkeypatch):
    (tmp_path / "net.pth.tar").touch()
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(UserError, match="pip install torch"):
        import_checkpoint(tmp_path / "net.pth.tar")
