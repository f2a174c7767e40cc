import shutil

import pytest

from bundl_jax.annotation.live import loop
from bundl_jax.annotation.swav import SMALL, fresh_backbone
from bundl_jax.cli.main import main
from bundl_jax.simulation.intracranial import simulate_intracranial, write_edf_folder
from tests.support.annotate import Annotator


@pytest.fixture(scope="session")
def clips():
    """`implant001_01` to `implant004_03`, of 60 s each."""
    return simulate_intracranial(4, recordings_per_subject=(3, 3), duration_s=60)


@pytest.fixture(scope="session")
def started(clips, tmp_path_factory):
    """A folder with `eeg`, `truth.csv`, an untrained `backbone` and a new `project` of them."""
    root = tmp_path_factory.mktemp("live")
    write_edf_folder(clips, root / "eeg", root / "truth.csv")
    fresh_backbone(SMALL, 0).save(root / "backbone")
    flags = {"data": "eeg", "subjects": "truth.csv", "backbone": "backbone"}
    paths = [f"--{flag}={root / name}" for flag, name in flags.items()]
    main(["annotate", "init", str(root / "project"), "--seconds=160", *paths])
    return root


@pytest.fixture
def annotate(started, tmp_path, capsys):
    """Works on a copy of the new project."""
    return Annotator(shutil.copytree(started / "project", tmp_path / "project"), capsys)


@pytest.fixture
def no_training(monkeypatch):
    monkeypatch.setattr(loop, "_retrain", lambda project, history: None)
