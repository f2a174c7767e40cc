import json
import shlex

import numpy as np
import pytest

import bundl_jax
from bundl_jax.annotation.live import start
from bundl_jax.annotation.live.project import open_project
from bundl_jax.annotation.live.rounds import read_rounds
from bundl_jax.annotation.swav import fresh_backbone
from bundl_jax.sweep.config_files import load_fields
from bundl_jax.sweep.grid import expand
from bundl_jax.sweep.simulator_start import SimulatorStart
from bundl_jax.workdir import Workdir
from tests.support.annotate import Annotator
from tests.support.corpora import write_folder
from tests.support.pretrained import stand_in


@pytest.fixture(scope="module")
def scalp(tmp_path_factory):
    """`night1` to `night3`, of 100 s each."""
    folder = tmp_path_factory.mktemp("scalp")
    write_folder(folder, subjects=3, duration_s=100)
    return folder


@pytest.fixture
def new(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(
        start, "pretrain", lambda _, __, settings, *rest: fresh_backbone(settings, 0)
    )
    return Annotator(tmp_path / "new", capsys)


@pytest.fixture(autouse=True)
def pretrained(monkeypatch):
    return stand_in(monkeypatch)


def chosen_by(annotate):
    annotate("query")
    return annotate.status()["rounds"][-1]["chosen_by"]


def test_scalp_eeg_is_guided_by_the_network_that_recommended_starts_from(
    new, scalp, pretrained, tmp_path
):
    model, asked = pretrained
    new("init", "--data", scalp, "--seconds=60")
    assert new.status("backbone", "guided") == ("spectral", True) and chosen_by(new) == ["guide"]
    project = open_project(new.folder)
    (first,) = read_rounds(project)
    said = first.predictions()[0]
    expected = bundl_jax.predict(model, scalp / "night2.edf").probability
    np.testing.assert_allclose(said[project.windows["night2"]], expected, atol=1e-4)

    new.submit(*(f"{q.file},AB,,,,{q.from_s},{q.to_s}" for q in first.questions))
    assert chosen_by(new) == ["guide", "unfamiliar", "random"]
    second = read_rounds(project)[1]
    assert not (first.asked() & second.asked()).any() and second.asked().sum() == 60
    file, from_s, to_s, _ = second.questions[0]
    new.submit(
        f"{file},AB,{from_s},{to_s},1,{from_s},{to_s}",
        "night1,CD,,,,0,1",
        "night2,CD,,,,0,1",
        "night3,CD,,,,0,1",
    )
    assert chosen_by(new) == ["entropy"]
    (head,) = new.folder.glob("heads/*/head.json")
    assert json.loads(head.read_text())["settings"]["network"] == "linear"

    _, _, _, config, *flags, _ = shlex.split(new("export", "--out", tmp_path / "l.csv").out)
    assert config == "--config=configs/folder.py:recommended"
    fields = [flag.removeprefix("--config.").split("=", 1) for flag in flags]
    cell, _ = expand(load_fields("configs/folder.py:recommended", fields))
    assert (cell.settings.train.start_from, cell.settings.cv.folds) == ("simulator", 3)
    assert [one.folder.name for one in asked] == [SimulatorStart(cell, Workdir("w")).folder.name]

    before = new.content()
    (new.folder / "embeddings.npy").unlink()
    new("init")
    assert new.content() == before and len(asked) == 1


@pytest.mark.parametrize(
    ("flags", "backbone", "first"),
    [
        (["--guide=none"], "spectral", "random"),
        (["--strategy=random"], "spectral", "random"),
        (["--backbone=small", "--guide=spectral"], "swav", "guide"),
        (["--epochs=1"], "swav", "random"),
        (["--montage=as_recorded_19"], "swav", "random"),
    ],
)
def test_the_options_choose_backbone_and_guide(new, scalp, flags, backbone, first):
    new("init", "--data", scalp, "--seconds=20", *flags)
    assert new.status("backbone") == (backbone,) and chosen_by(new) == [first]


def test_a_program_that_calls_start_gets_swav_as_before(new, scalp):
    project = start.start(new.folder, {"data": str(scalp)})
    assert not project.has_detector and not project.guide_path.exists()


def test_a_saved_spectral_model_is_a_backbone(new, scalp, pretrained, tmp_path):
    model, asked = pretrained
    model.save(tmp_path / "mine")
    new("init", "--data", scalp, "--backbone", tmp_path / "mine")
    assert new.status("backbone", "guided") == ("spectral", True) and not asked
    (new.folder / "guide.npy").write_bytes(b"")
    assert "guide.npy is damaged" in new.refusal("query")


@pytest.mark.parametrize("flag", ["--backbone=spectral", "--guide=spectral"])
def test_implants_are_refused_before_anything_is_pretrained(new, started, pretrained, flag):
    assert "scalp EEG alone" in new.refusal("init", "--data", started / "eeg", flag)
    assert not pretrained[1] and not (new.folder / "project.json").exists()
