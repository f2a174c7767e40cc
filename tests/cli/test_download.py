"""`bundl download`, against a server on the loopback interface alone."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from filelock import FileLock

from bundl_jax.cli.main import main
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.download import PUBLICATIONS, transfer
from tests.support.mirror import Mirror


def summary(**seizures_by_file):
    entries = [
        f"File Name: {name}.edf\nNumber of Seizures in File: {count}\n"
        + "Seizure Start Time: 1 seconds\nSeizure End Time: 2 seconds\n" * count
        for name, count in seizures_by_file.items()
    ]
    return "\n".join(entries).encode()


LARGE = "chb01/chb01_01.edf"
CHBMIT = {
    "RECORDS-WITH-SEIZURES": b"chb01/chb01_01.edf\n",
    "chb01/chb01-summary.txt": summary(chb01_01=0, chb01_02=1),
    LARGE: np.random.default_rng(0).bytes(500_000),
    "chb01/chb01_02.edf": b"b" * 100_000,
    "chb02/chb02-summary.txt": summary(**{"chb02_16+": 1}),
    "chb02/chb02_16+.edf": b"c" * 100_000,
    "chb02/chb02_17.edf": b"d" * 100_000,
}


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(transfer, "PAUSES_S", (0, 0, 0))
    with Mirror() as server:
        # So that not even a fault in --mirror can reach a publisher.
        for name, publication in PUBLICATIONS.items():
            monkeypatch.setitem(PUBLICATIONS, name, replace(publication, url=f"{server.url}/none"))
        server.publish_like_physionet(CHBMIT)
        yield server
        server.shutdown()


@pytest.fixture
def to(tmp_path):
    return tmp_path / "corpus"


@pytest.fixture
def run(mirror, to, capsys):
    def command(*flags, corpus="chbmit", status=0):
        code = 0
        try:
            main(["download", corpus, "--to", str(to), "--mirror", mirror.url, *flags])
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.out + printed.err

    return command


def visible(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def recordings(folder):
    return sorted(path.stem for path in folder.rglob("*.edf"))


def test_a_corpus_is_fetched_once(run, mirror, to):
    said = run()
    assert visible(to) == CHBMIT
    assert "ODC-By" in said and "doi:10.13026/C2K01R" in said and "To download: 800.3 kB" in said

    mirror.requests.clear()
    assert "Already there: 7. To download: 0 bytes" in run()
    assert mirror.requests == [("SHA256SUMS.txt", 0)]


def test_a_dry_run_gives_the_size_and_writes_nothing(run, to):
    assert "To download: 200.3 kB" in run("--dry-run", "--seizures-only")
    assert not to.exists()


@pytest.mark.parametrize("typed", ["chb02", "CHB2", "2,02"])
def test_a_choice_of_subjects(run, to, typed):
    run("--subjects", typed)
    assert visible(to).keys() == {name for name in CHBMIT if not name.startswith("chb01")}


def test_unknown_names_are_refused(run):
    assert "Choose from: chb01, chb02" in run("--subjects", "chb03", status=2)
    assert "Choose from: chbmit, siena, helsinki" in run(corpus="tusz", status=2)


def test_the_summaries_say_which_files_have_seizures(run, to):
    run("--seizures-only")
    assert recordings(to) == ["chb01_02", "chb02_16+"]


def test_siena_with_a_mistyped_name_in_its_list(run, mirror, to):
    listed = (
        b"Seizure n 1\nFile name: PNO6-1.edf\nRegistration start time: 04.21.22\n"
        b"Seizure start time: 05.54.25\nSeizure end time: 05.55.29\n"
    )
    files = {"PN06/Seizures-list-PN06.txt": listed, "PN06/PN06-1.edf": b"a", "PN00/PN00-1.edf": b""}
    mirror.publish_like_physionet(files)
    run("--subjects", "6", "--seizures-only", corpus="siena")
    assert recordings(to) == ["PN06-1"]


def test_helsinki_counts_any_raters_seizure(run, mirror, to):
    tables = {
        "annotations_2017_A.csv": b"1,2,3\n0,0,1\n0,0,1\n",
        "annotations_2017_B.csv": b"1,2,3\n1,0,1\n0,0,1\n",
    }
    mirror.publish_like_zenodo(tables | {f"eeg{n}.edf": bytes([n]) for n in (1, 2, 3)})
    assert "Stevenson" in run("--subjects", "1", "eeg2", "--seizures-only", corpus="helsinki")
    assert visible(to) == tables | {"eeg1.edf": b"\1"}


def test_what_is_fetched_can_be_read(run, mirror, to, shared_data):
    mirror.publish_like_physionet(visible(shared_data / "chbmit-mini"))
    run("--seizures-only")
    read = [r for r in read_corpus(to).recordings if r.source]
    assert len(read) == 16 and all(recording.events for recording in read)


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_a_cut_off_file_has_no_name_and_is_resumed(run, mirror, to, takes_ranges):
    mirror.takes_ranges, mirror.cuts = takes_ranges, {LARGE: 2 * 2**16}
    assert f"Not downloaded: {LARGE} (the connection" in run(status=2)
    assert visible(to).keys() == CHBMIT.keys() - {LARGE}
    assert "chb01_01" not in recordings(to)

    mirror.cuts, mirror.requests = {}, []
    run()
    assert visible(to) == CHBMIT
    assert mirror.requests[1:] == [(LARGE, 6 * 2**16 if takes_ranges else 0)]
    assert not list(to.rglob("*.part"))


@pytest.mark.parametrize("part", [CHBMIT[LARGE], b"of another file", bytes(600_000)], ids=len)
def test_a_whole_or_wrong_part_is_no_obstacle(run, to, part):
    (to / "chb01").mkdir(parents=True)
    (to / "chb01/.chb01_01.edf.part").write_bytes(part)
    run()
    assert visible(to) == CHBMIT


def test_a_wrong_checksum_or_an_absent_file_leaves_nothing(run, mirror, to):
    mirror.pages[LARGE] = CHBMIT[LARGE][::-1]
    del mirror.pages["chb02/chb02_17.edf"]
    said = run(status=2)
    assert (
        f"{LARGE} (its checksum is not" in said and "chb02_17.edf (the server answered 404" in said
    )
    assert visible(to).keys() == CHBMIT.keys() - {LARGE, "chb02/chb02_17.edf"}
    assert not list(to.rglob("*.part"))


def test_a_file_that_differs_is_set_aside_even_if_its_download_fails(run, mirror, to):
    run()
    (to / LARGE).write_bytes(b"edited")
    mirror.cuts = {LARGE: 10}
    assert "renamed to chb01_01.edf.differs-1" in run(status=2)
    assert not (to / LARGE).exists() and visible(to)[f"{LARGE}.differs-1"] == b"edited"


@pytest.mark.parametrize("name", ["../x", "chb01/../../x", "{outside}/x", r"..\x", "link/x", "."])
def test_a_listed_name_cannot_leave_the_folder(run, mirror, to, tmp_path, name):
    to.mkdir()
    (to / "link").symlink_to(tmp_path)
    mirror.publish_like_physionet(CHBMIT | {name.format(outside=tmp_path): b"x"})
    assert "would lie outside" in run(status=2)
    assert list(tmp_path.iterdir()) == [to] and list(to.iterdir()) == [to / "link"]


def test_a_server_without_the_list_is_refused(run, mirror):
    assert "lists no recording of siena" in run(corpus="siena", status=2)
    assert "answered 404" in run(corpus="helsinki", status=2)
    mirror.pages = dict.fromkeys(["", "SHA256SUMS.txt"], b"<html>Sign in</html>")
    for corpus in ("chbmit", "helsinki"):
        assert "is not a list of files" in run(corpus=corpus, status=2)


def test_a_small_disk_or_a_second_download_is_refused(run, to, monkeypatch):
    to.mkdir()
    with FileLock(to / ".download.lock"):
        assert "Another download" in run(status=2)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    assert "room for only 1.0 kB" in run(status=2)
    assert visible(to) == {}
