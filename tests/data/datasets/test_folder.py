import datetime
import shutil

import openpyxl
import pytest

from bundl_jax.data.datasets import ReadOptions, read_corpus
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned
from tests.support.edf import write_edf

EXPECTED = {"b": [], "ward/Müller": [(12.5, 70), (1200, 1230.25)]}


def write_signal(path, annotations=None, duration_s=100):
    write_edf(path, labels=["Cz"], sfreq=1, duration_s=duration_s, annotations=annotations)


@pytest.fixture
def root(tmp_path):
    write_signal(tmp_path / "ward" / "Müller.edf", duration_s=1500)
    write_signal(tmp_path / "b.EDF")
    return tmp_path


def read(root, table, encoding="utf-8", **options):
    (root / "labels.csv").write_bytes(table.encode(encoding))
    return read_corpus(root, options=ReadOptions(**options))


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("file,onset,offset\nward/Müller.edf,1200,1230.25\nward/Müller.edf,12.5,70\n", "utf-8"),
        ("Ward;;\r\nFile;Onset;Offset\r\n;;\r\nMüller;12,5;70\r\nMüller;1.200;1.230,25", "cp1252"),
        ("File name\tStart (s)\tDuration\nMÜLLER.EDF\t12.5\t57.5\nmüller\t1,200\t30.25", "utf-16"),
        (
            "file,onset,end\nC:\\EEG\\ward\\Müller.edf,0:00:12.5,0:01:10\n"
            "Mu\u0308ller,12:20:00 AM,00:20:30.25\nb,n/a,-\n",
            "utf-8-sig",
        ),
    ],
)
def test_tables_as_people_save_them(root, table, encoding):
    corpus = read(root, table, encoding)
    assert seizures(corpus) == EXPECTED
    assert warned(corpus, "one person on both sides")


def test_a_workbook_beside_its_lock_file_and_another_table(root):
    workbook = openpyxl.Workbook()
    workbook.active.append(["File", "Onset", "Offset"])
    workbook.active.append(["Müller.edf", 12.5, datetime.time(0, 1, 10)])
    workbook.active.append(["Müller.edf", datetime.timedelta(minutes=20), 1230.25])
    workbook.save(root / "labels.xlsx")
    (root / "~$labels.xlsx").write_text("lock")
    corpus = read(root, "patient,age\nP1,30\n")
    assert seizures(corpus) == EXPECTED
    assert warned(corpus, "Not used", "labels.csv") and warned(corpus, "seizure-free (1): b")


def test_raters_subjects_and_reviews_without_a_seizure(root):
    corpus = read(
        root,
        "file,subject,rater,onset,offset,confidence\n"
        "Müller,P1,A,10,20,80%\nMüller,,=B,,,\nb,p1,a,,,\n",
    )
    b, marked = corpus.recordings
    assert (marked.raters, marked.events) == (("=B", "A"), (Event(10, 20, 0.8, "A"),))
    assert (b.raters, b.subject, marked.subject) == (("A",), "P1", "P1")
    assert warned(corpus, "'=B'", "not reviewed") and not warned(corpus, "both sides")


def test_only_one_raters_overlapping_rows_are_joined(root):
    corpus = read(root, "file,rater,onset,offset\nb,A,1,5\nb,A,3,8\nb,B,2,4\nb,A,1,5\n")
    assert seizures(corpus)["b"] == [(1, 8), (2, 4)]
    assert warned(corpus, "joined")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("file,onset,offset\nb,90,102\n", "b.EDF: the seizure at 90 to 102 s lies outside"),
        ("file,onset,offset\nb,100,100.5\n", "lies outside"),
        ("file,onset,offset\nb,-5,10\n", "starts at 0 s"),
        ("file,onset,offset\nb,9,3\n", "row 2.*ends before it starts"),
        ("file,onset,offset\nb,9,\n", "row 2 has no offset"),
        ("file,onset,offset\n,1,2\n", "row 2 names no file"),
        ("file,onset,offset\nb,1:30,1:35\n", "onset '1:30' is neither"),
        ("file;onset;offset\nb;1.200;1.300\n", "'1.200'.*decimal_mark"),
        ("file,onset,offset,duration\nb,1,5,40\n", "is not offset 5"),
        ("file,onset,offset,confidence\nb,1,5,4\n", "confidence '4'"),
        ("file,onset,offset,rater\nb,1,2,A\nb,3,4,\n", "row 3 has no rater"),
        ("file,onset,offset,subject\nb,1,2,P\nb,3,4,Q\n", "row 3 gives b the subject 'Q'"),
        ("file,onset,offset\nMÃ¼ller,1,2\n", "no row names .*Müller.edf"),
        ("file,onset\nb,1\n", "no column 'offset' or 'duration'"),
        ("file,onset (min),offset\nb,1,2\n", "no column 'onset'"),
    ],
)
def test_refusals(root, table, message):
    with pytest.raises(UserError, match=message):
        read(root, table)


def test_a_name_that_lost_its_leading_zeros_is_refused(tmp_path):
    write_signal(tmp_path / "007.edf")
    with pytest.raises(UserError, match=r"names '7'.*007.edf"):
        read(tmp_path, "file,onset,offset\n7,1,2\n")


def test_options_settle_what_is_ambiguous(root):
    table = "file;onset;offset\nMüller;1.200;1.300\n"
    assert seizures(read(root, table, decimal_mark=","))["ward/Müller"] == [(1200, 1300)]
    shutil.copy(root / "labels.csv", root / "old.csv")
    with pytest.raises(UserError, match="several seizure tables"):
        read_corpus(root)
    corpus = read_corpus(root, options=ReadOptions(table="old.csv", decimal_mark="."))
    assert seizures(corpus)["ward/Müller"] == [(1.2, 1.3)]
    write_signal(root / "clinic" / "Müller.edf")
    with pytest.raises(UserError, match="could be clinic/Müller or ward/Müller"):
        read_corpus(root, options=ReadOptions(table="old.csv"))


def test_a_third_partys_table_of_siena(shared_data):
    corpus = read_corpus(shared_data / "siena-extra", "folder")
    assert sum(map(len, seizures(corpus).values())) == 47
    assert seizures(corpus)["PN10-4.5.6"][0] == (2309, 2314)


def test_the_files_own_annotations(tmp_path):
    marks = [
        (5, 10, "Seizure"),
        (20, None, "SZ ONSET"),
        (22, 3, "Seizure detected (auto)"),
        (30, None, "sz end"),
        (30, 1, "Start of seizure #2"),
        (45.5, None, "seizure_2_offset"),
        (60, 5, "no seizure"),
    ]
    write_signal(tmp_path / "a.edf", marks)
    corpus = read_corpus(tmp_path / "a.edf")
    assert seizures(corpus) == {"a": [(5, 15), (20, 30), (30, 45.5)]}
    assert warned(corpus, "texts read", "'SZ ONSET' (1)")
    assert warned(corpus, "texts not read", "'Seizure detected (auto)' (1)", "'no seizure'")


def test_patterns_are_a_setting(tmp_path):
    marks = [(5, None, "Anfall"), (7, None, "Anfall (Auto)"), (9, None, "Anfall Ende")]
    write_signal(tmp_path / "a.edf", marks)
    options = ReadOptions(
        seizure_pattern="anfall", seizure_end_pattern="ende", ignore_pattern="auto"
    )
    assert seizures(read_corpus(tmp_path, options=options)) == {"a": [(5, 9)]}
    with pytest.raises(UserError, match="not a regular expression"):
        read_corpus(tmp_path, options=ReadOptions(seizure_pattern="("))


@pytest.mark.parametrize(
    ("text", "message"), [("Seizure start", "no end mark"), ("Seizure end", "no mark starts")]
)
def test_an_unpaired_mark_is_refused(tmp_path, text, message):
    write_signal(tmp_path / "a.edf", [(5, None, text)])
    with pytest.raises(UserError, match=f"a.edf: '{text}' at 5 s.*{message}"):
        read_corpus(tmp_path)
