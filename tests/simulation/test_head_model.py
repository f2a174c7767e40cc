import mne
import numpy as np
import pytest

from bundl_jax.data.montages import ELECTRODES, standard_montage_name
from bundl_jax.errors import UserError
from bundl_jax.simulation import head_model
from bundl_jax.simulation.corpus import simulate_corpus
from bundl_jax.storage import default_cache_dir


@pytest.fixture(scope="module")
def grid_forward():
    """As a user might make it: a volume grid, another channel order, and an extra electrode."""
    info = mne.create_info(["Oz", *reversed(ELECTRODES)], 100.0, "eeg")
    info.set_montage(standard_montage_name(), verbose="error")
    sphere = mne.make_sphere_model(
        "auto", "auto", info, relative_radii=(0.9, 1), sigmas=(0.33, 0.3), verbose="error"
    )
    space = mne.setup_volume_source_space(sphere=sphere, pos=25.0, exclude=40, verbose="error")
    return mne.make_forward_solution(info, None, space, sphere, meg=False, verbose="error")


def saved(forward, folder):
    mne.write_forward_solution(folder / "own-fwd.fif", forward, verbose="error")
    return folder / "own-fwd.fif"


def assert_outward_dipoles_are_positive_above(lead_field):
    places = {"O1": (-3, -10, 0), "C4": (7, 0, 7), "Fz": (0, 7, 7)}
    for electrode, direction in places.items():
        dipole = (lead_field.positions @ direction).argsort()[-10:]
        gain = lead_field.gain[:, dipole].mean(axis=1)
        assert electrode in [ELECTRODES[index] for index in gain.argsort()[-2:]]


def test_sphere_follows_anatomy():
    lead_field = head_model.sphere_lead_field(default_cache_dir())
    assert_outward_dipoles_are_positive_above(lead_field)
    np.testing.assert_allclose(lead_field.gain.sum(axis=0), 0, atol=1e-9)


def test_sphere_is_computed_once_and_again_if_its_file_is_damaged(tmp_path, monkeypatch):
    tables = [np.full((4, 22), 1.0), np.full((4, 22), 2.0)]
    monkeypatch.setattr(head_model, "_compute_sphere", iter(tables).__next__)
    assert [head_model.sphere_lead_field(tmp_path).gain[0, 0] for _ in range(2)] == [1, 1]
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:200])
    assert head_model.sphere_lead_field(tmp_path).gain[0, 0] == 2


def test_a_users_forward_solution_replaces_the_sphere(grid_forward, tmp_path):
    path = saved(grid_forward, tmp_path)
    assert_outward_dipoles_are_positive_above(head_model.read_lead_field(path))
    corpus = simulate_corpus(1, seed=0, forward=str(path), cache_dir=tmp_path / "cache")
    assert corpus.recordings[0].onset_channels
    assert not (tmp_path / "cache").exists()


def test_a_missing_electrode_is_named(grid_forward, tmp_path):
    forward = mne.pick_channels_forward(grid_forward, exclude=["O1"], verbose="error")
    with pytest.raises(UserError, match="lacks O1"):
        head_model.read_lead_field(saved(forward, tmp_path))


@pytest.mark.parametrize("content", [b"", b"file,onset,offset\n" * 9])
def test_another_kind_of_file_is_refused(tmp_path, content):
    (tmp_path / "own-fwd.fif").write_bytes(content)
    with pytest.raises(UserError, match="not an MNE forward solution"):
        head_model.read_lead_field(tmp_path / "own-fwd.fif")
