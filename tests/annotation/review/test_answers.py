import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.annotation.review import Answer, read_answers, write_answers
from bundl_jax.data.recording import Event
from bundl_jax.errors import UserError

HEADER = "file,subject,rater,onset,offset,confidence,reviewed_from,reviewed_to"
NAMES = st.text("=+-@'\",;\t\n<é a", min_size=1).filter(lambda name: name == name.strip())


@given(NAMES, st.integers(0, 10**8), st.sampled_from([None, 0.5, 1.0]))
def test_answers_read_back_as_written(tmp_path_factory, name, start_ms, confidence):
    from_s, onset_s, to_s = ((start_ms + ms) / 1000 for ms in (0, 125, 9000))
    event = confidence and Event(onset_s, to_s, confidence, name)
    answers = [Answer(name, name, name, from_s, to_s, event, "", not event, name)]
    path = tmp_path_factory.getbasetemp() / "answers.csv"
    write_answers(path, answers)
    assert read_answers(path) == answers


def test_rows_that_nobody_checked_say_so(tmp_path):
    events = None, Event(1, 2), Event(3, 4, 0.3)
    answers = [Answer("a", "P", "", 0, 10, event, is_checked=False) for event in events]
    write_answers(tmp_path / "a.csv", answers)
    assert (tmp_path / "a.csv").read_text().count(",unchecked,") == 3
    assert read_answers(tmp_path / "a.csv") == answers


def test_takes_what_a_spreadsheet_saves(tmp_path):
    path = tmp_path / "answers.csv"
    text = f"{HEADER.upper().replace(',', ';')}\r\né;P;R;0:00:12,5;20;50%;10;1.030,5\r\n;;\r\n"
    path.write_bytes(text.encode("utf-16"))
    (answer,) = read_answers(path)
    assert answer == Answer("é", "P", "R", 10, 1030.5, Event(12.5, 20, 0.5, "R"))
    assert answer.where == f"{path}, row 2"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",P,R,1,2,1,0,10", "row 3 names no file"),
        ("a,P,R,1,,1,0,10", "row 3 has no offset"),
        ("a,P,R,1,2,1,0", "row 3 has no reviewed_to"),
        ("a,P,R,x,2,1,0,10", "row 3: onset 'x'"),
        ("a,P,R,1,2,7,0,10", "row 3: confidence '7'"),
        ("a,P,R,2,2,1,0,10", "row 3: .* has no length"),
        ("a,P,R,5,12,1,0,10", "row 3: .* reaches beyond"),
        ("a,P,R,11,12,1,0,10", "row 3: .* lies outside"),
        ("a,P,R,,,,10,10", "row 3: the reviewed stretch"),
        ("a,P,R,1,2,1,0,10,no", "row 3 has the verdict 'no'"),
        ("a,P,R,,,,0,10,yes", "row 3 has the verdict 'yes'"),
        ("a,P,R,,,,0,10,nope", "row 3: verdict 'nope' is not"),
        ("a,P,R,,,,0,10,no,3", "format version 3"),
        ("a,P,R,1,2,1,0,10,artefact", "row 3 has the verdict 'artefact'"),
        ("a,P,R,,,,0,10,kept", "row 3 has the verdict 'kept'"),
    ],
)
def test_a_malformed_row_refuses_the_table(tmp_path, row, message):
    path = tmp_path / "answers.csv"
    path.write_text(f"{HEADER},verdict,format_version\na,P,R,1,2,1,0,10,yes,1\n{row}\n")
    with pytest.raises(UserError, match=message):
        read_answers(path)


def test_a_plain_seizure_table_is_no_export(tmp_path):
    (tmp_path / "a.csv").write_text("file,onset,offset\na,1,2\n")
    with pytest.raises(UserError, match="no column 'reviewed_from'"):
        read_answers(tmp_path / "a.csv")
