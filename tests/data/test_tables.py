import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data import tables, text
from bundl_jax.data.tables import read_table, write_table
from bundl_jax.errors import UserError

CLEAN = "file,onset\nMüller.edf,12\nb.edf,7\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", separator).encode() for separator in (";", "\t", "|", " , ")),
        *(CLEAN.replace("\n", ending).encode() for ending in ("\r\n", "\r", ",,\n,,,\n\n")),
        f"Seizures, ward 3\n\n{CLEAN}\x1a".encode(),
        f"sep=;\n{CLEAN.replace(',', ';')}".encode(),
        '"FILE", "Onset"\n"Müller.edf", "12"\nb.edf\xa0,7'.encode(),
    ],
)
def test_saved_forms_read_as_the_clean_table(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    table = read_table(tmp_path / "t.csv", ("file", "onset"))
    assert table.to_dict("list") == {"file": ["Müller.edf", "b.edf"], "onset": ["12", "7"]}


def test_a_guessed_code_page_is_reported_and_can_be_overridden(tmp_path):
    path = tmp_path / "t.csv"
    path.write_bytes("file,rater\na,Иванова\n".encode("cp1251"))
    said = []
    assert read_table(path, encoding="cp1251", warn=said.append)["rater"].item() == "Иванова"
    assert not said
    read_table(path, warn=said.append)
    assert "not UTF-8" in said[0]


def test_a_workbook_gives_text_and_the_row_numbers_that_people_see(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    sheet = workbook.create_sheet()
    for row in (["Title"], [], ["File", "Onset"], ["a", 1.5], ["b", datetime.time(0, 1, 2)]):
        sheet.append(row)
    sheet.append([7, datetime.timedelta(hours=25, seconds=1.5)])
    workbook.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", ("file",))
    assert table["onset"].to_dict() == {4: "1.5", 5: "00:01:02", 6: "25:00:01.500000"}

    workbook.copy_worksheet(sheet)
    workbook.save(tmp_path / "t.xlsx")
    with pytest.raises(UserError, match="several sheets"):
        read_table(tmp_path / "t.xlsx", ("file",))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", b"", "is empty"),
        ("t.csv", "file,onset\näöü,1\n".encode() + b"\xe9,2\n", "line 3 is not"),
        ("t.csv", b"file,begin\na,1\n", "no column 'onset'.*file, begin"),
        ("t.csv", b"file,onset,Onset\n", "more than one column for 'onset'"),
        ("t.csv", b"file,onset\na,1,5\n", "row 2 has 3 cells"),
        ("t.csv", b'file,onset,note\na,1,"odd\nb,2,\n', "quote"),
        ("t.csv", b"file,onset\n\0a,1\n", "not a text file"),
        ("t.csv", b"file,onset" + b",x" * 1000, "1,000 columns"),
        ("t.xlsx", b"file,onset\n", "as xlsx"),
        ("t.xls", b"", "Save it as xlsx or CSV"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=f"{name}.*{message}"):
        read_table(tmp_path / name, ("file", "onset"))


def test_cells_without_a_heading_are_reported(tmp_path, caplog):
    (tmp_path / "t.csv").write_text("file,onset,\na,1,unsure\n")
    assert read_table(tmp_path / "t.csv").to_dict("list") == {"file": ["a"], "onset": ["1"]}
    assert "not read, first in row 2" in caplog.text


def test_size_limits(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("a,b\n" + "1,2\n" * tables.MAX_ROWS)
    with pytest.raises(UserError, match="500,000 rows"):
        read_table(path)
    with path.open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(UserError, match="50,000,000"):
        read_table(path)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(tables.MAX_UNPACKED_BYTES + 1))
    with pytest.raises(UserError, match="unpacked bytes"):
        read_table(tmp_path / "t.xlsx")


def test_formulas_are_written_as_text_and_numbers_as_they_are(tmp_path):
    frame = pd.DataFrame({"@name": ["=1+1", "-x", None], "value": [-1.5, float("nan"), 2.0]})
    write_table(tmp_path / "t.tsv", frame)
    assert (tmp_path / "t.tsv").read_bytes() == b"'@name\tvalue\n'=1+1\t-1.5\n'-x\t\n\t2.0\n"


@given(st.lists(st.text("=+-@'\"\t\r\n ,;aé"), min_size=1), st.sampled_from([".csv", ".tsv"]))
def test_names_round_trip_and_never_start_a_formula(tmp_path_factory, starts, suffix):
    names = [f"{start}z".lstrip(" \n") for start in starts]
    path = tmp_path_factory.getbasetemp() / f"names{suffix}"
    write_table(path, pd.DataFrame({"name": names, "n": 1}))
    assert list(read_table(path)["name"]) == names
    stored = pd.read_csv(path, sep="," if suffix == ".csv" else "\t")["name"]
    assert not any(name[0] in "=+-@\t\r" for name in stored)


@given(st.binary(max_size=60) | st.text('ab,;\t"\n\r', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_refusal(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        assert read_table(path).columns.is_unique
    except UserError as error:
        assert "any.csv" in str(error)
