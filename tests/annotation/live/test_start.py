import json
import shutil
from dataclasses import replace

import pytest

from bundl_jax.annotation.live import start
from bundl_jax.annotation.live.project import Options, Project, read_project
from bundl_jax.annotation.live.sources import find_trouble, locate, survey
from bundl_jax.annotation.swav import SMALL
from bundl_jax.errors import UserError
from tests.support import formats
from tests.support.annotate import Annotator
from tests.support.corpora import write_folder
from tests.support.edf import write_edf


@pytest.fixture
def new(tmp_path, capsys):
    return Annotator(tmp_path / "new", capsys)


def test_the_simulated_default_resumes_with_its_options_and_can_move(new, clips, monkeypatch):
    monkeypatch.setattr(start, "simulate_intracranial", lambda subjects, seed: clips)
    settings = replace(SMALL, windows_per_epoch=128, small_crops=0)
    monkeypatch.setitem(start.PRETRAINING, "small", settings)

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="130"):
        patch.setattr(start, "embed", interrupt)
        new("init", "--epochs=2", "--strategy=bald", "--seconds=20")
    assert "run it again" in new.refusal("query")
    assert "Pretraining" not in new("init").err
    assert len(json.loads((new.folder / "backbone" / "backbone.json").read_text())["losses"]) == 2
    assert not (new.folder / "unfinished").exists()

    new.folder = new.folder.rename(new.folder.with_name("moved"))
    new("query")
    status = new.status()
    assert (status["subjects"], status["strategy"], status["warnings"]) == (4, "bald", [])
    assert (status["reviewed_s"], status["rounds"][0]["asked_s"]) == (0, 20)


def test_a_project_or_another_folder_is_never_overwritten(annotate, new, started):
    before = annotate.content()
    assert "is a project already" in annotate.refusal("init", "--seed=1")
    assert annotate.content() == before
    shutil.copytree(started / "eeg", new.folder)
    assert "is not empty" in new.refusal("init")
    assert "no annotation project" in new.refusal("query")
    assert len(list(new.folder.iterdir())) == 12


def test_lost_embeddings_are_made_again(annotate):
    annotate.submit("implant001_01,AB,,,,0,10")
    before = annotate.content()
    (annotate.folder / "embeddings.npy").write_bytes(b"")
    assert "Delete it" in annotate.refusal("query")
    (annotate.folder / "embeddings.npy").unlink()
    assert "keeps its options" in annotate.refusal("init", "--seed=1")
    annotate("init")
    assert annotate.content() == before


@pytest.mark.parametrize(
    "flag",
    ["--strategy=entrop", "--seconds=nan", "--epochs=0", "--montage=x", "--backbone=x", "--data=x"],
)
def test_a_wrong_option_makes_no_folder(new, flag):
    assert flag[2:].partition("=")[0] in new.refusal("init", flag)
    assert not new.folder.exists()


def test_a_folders_labels_are_mentioned_but_not_used(new, started, tmp_path):
    data = tmp_path / "lab"
    data.mkdir()
    write_folder(data, subjects=2, duration_s=12)
    (data / "broken.edf").write_text("no EDF")
    before = {path: path.stat().st_mtime_ns for path in [data, *data.rglob("*")]}
    flags = "--data", data, "--backbone", started / "backbone"
    assert "absent.csv" in new.refusal("init", *flags, "--subjects", tmp_path / "absent.csv")
    said = new("init", *flags).err
    assert "neither used nor shown" in said and "broken.edf" in said
    assert new.status("recordings", "montage", "reviewed_s") == (2, "average", 0)
    assert {path: path.stat().st_mtime_ns for path in [data, *data.rglob("*")]} == before


def test_a_project_knows_every_file_of_other_formats(tmp_path, caplog):
    data, eeg = tmp_path / "lab", formats.make_eeg()
    data.mkdir()
    for name, write in formats.WRITERS.items():
        write(data / name, eeg, ())
    (data / "other.trc").touch()
    options = Options(data=str(data))
    Project(tmp_path, options, files=survey(data, options)).save()
    assert "other.trc is in Micromed's format" in caplog.text

    copy = shutil.copytree(data, tmp_path / "copy", copy_function=shutil.copy)
    project = locate(read_project(tmp_path), copy)
    assert project == read_project(tmp_path)
    assert project.recordings.keys() == formats.WRITERS.keys()
    for recording in project.recordings.values():
        assert recording.source.open("as_recorded").read(0, 9) == pytest.approx(
            eeg[:, :9], abs=1e-3
        )
    samples = copy / "Persyst.dat"
    samples.write_bytes(samples.read_bytes()[::-1])
    assert "started with: Persyst.dat" in find_trouble(project)
    (copy / "BrainVision.eeg").unlink()
    assert "BrainVision.eeg. Put them back" in find_trouble(project)


def test_a_project_keeps_the_bad_channels_of_bids(tmp_path):
    path = write_edf(tmp_path / "bids/sub-1/eeg/sub-1_task-a_eeg.edf")
    path.with_name("sub-1_task-a_channels.tsv").write_text("name\tstatus\nC3\tbad\n")
    options = Options(data=str(tmp_path / "bids"))
    Project(tmp_path, options, files=survey(tmp_path / "bids", options)).save()
    (recording,) = read_project(tmp_path).recordings.values()
    assert recording.source.bad_channels == ("C3",)


def test_a_manifest_of_version_1_opens(annotate):
    project, path = read_project(annotate.folder), annotate.folder / "project.json"
    content = json.loads(path.read_text()) | {"format_version": 1}
    for file in content["files"]:
        del file["companions"], file["bad_channels"]
    path.write_text(json.dumps(content))
    assert read_project(annotate.folder) == project


def test_a_corpus_gives_its_subjects(shared_data):
    files = survey(shared_data / "chbmit-mini", Options())
    assert len(files) == 32 and len({file.subject for file in files}) == 3
    assert all(file.name.startswith(f"{file.subject}/") for file in files)


def test_a_table_of_subjects_may_lie_among_the_files(tmp_path):
    for name in "abc":
        write_edf(tmp_path / f"{name}.edf", duration_s=2)
    table = tmp_path / "people.csv"
    options = Options(subjects=str(table))
    table.write_text("Filename;Patient\nA.edf;P1\nb;p1\n")
    assert [file.subject for file in survey(tmp_path, options)] == ["P1", "P1", "c"]
    for row in ("d,P2", "a,P2", "b,"):
        table.write_text(f"file,subject\na,P1\n{row}\n")
        with pytest.raises(UserError, match="row 3"):
            survey(tmp_path, options)
