import os
import stat

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.annotation.live.journal import read_history
from bundl_jax.annotation.live.project import locked, open_project
from bundl_jax.annotation.live.reviews import Review, label_windows, standing
from bundl_jax.annotation.live.submission import sort_out
from bundl_jax.data.recording import Event

pytestmark = pytest.mark.usefixtures("no_training")

A, B = "implant001_01", "implant002_01"
YES, NO = f"{A},AB,12.3456,18,1,10,20", f"{A},AB,,,,10,20"


def labels(annotate):
    """Of seconds 8 to 21 of the first recording; None where nobody looked."""
    project = open_project(annotate.folder)
    found = label_windows(project, read_history(project))
    return [float(found.seizure[n]) if found.reviewed[n] else None for n in range(8, 22)]


def test_a_maybe_is_half_and_raters_are_averaged_where_they_looked(annotate):
    annotate.submit(f"{A},AB,12,16,0.5,10,18")
    assert labels(annotate) == [None] * 2 + [0] * 2 + [0.5] * 4 + [0] * 2 + [None] * 4
    assert "'CD' counts as a new rater" in annotate.submit(f"{A},CD,14,20,1,14,20").err
    assert labels(annotate)[4:] == [0.5, 0.5, 0.75, 0.75, 0.5, 0.5, 1, 1, None, None]
    found = annotate.status("reviewed_s", "seizures", "seizure_s", "disputed_s", "raters")
    assert found == (10, 1, 8, 4, {"AB": 8, "CD": 6})


def test_the_same_answers_change_nothing_however_they_were_saved(annotate, tmp_path):
    first = annotate.table(YES, f"{B},AB,,,,0,60")
    annotate("submit", first)
    before = annotate.content()
    pd.read_csv(first).to_excel(tmp_path / "copy.xlsx", index=False)
    header = "File;Rater;Onset;Offset;Confidence;Reviewed from;Reviewed to"
    rows = f"{B.upper()}.edf;ab;;;;0,00;60,00", f"{A};ab;12,35;18,00;100%;10,00;20,00"
    for again in (
        first,
        tmp_path / "copy.xlsx",
        annotate.table(*rows, name="b.csv", header=header),
    ):
        assert "0 new, 0 corrected, 2 submitted before" in annotate("submit", again).out
    assert annotate.content() == before


def test_a_correction_outlives_a_fuller_export_of_the_old_page(annotate):
    annotate.submit(YES)
    first = annotate.content()
    assert "0 new, 1 corrected" in annotate.submit(NO).out
    corrected = annotate.content()
    assert first.items() < corrected.items()
    assert "--restore" in annotate.submit(YES).err and annotate.content() == corrected
    assert "1 new, 0 corrected, 1 submitted before" in annotate.submit(YES, f"{B},AB,,,,0,9").out
    assert annotate.status("reviewed_s", "seizure_s") == (19, 0)
    annotate.submit(YES, flags=["--restore"])
    assert annotate.status("seizure_s", "submissions") == (6, 4)


def test_unsigned_answers_never_make_a_second_rater_of_one_person(annotate):
    unsigned = YES.replace("AB", "")
    annotate.submit(unsigned)
    annotate.submit(YES)
    assert "No label changed" in annotate.submit(unsigned).out
    other = annotate.table(NO.replace("AB", ""))
    assert "row 2 has no rater" in annotate.refusal("submit", other)
    annotate("submit", other, "--rater", "AB")
    assert annotate.status("raters", "seizure_s") == ({"AB": 10}, 0)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("implant009_01,AB,,,,0,10", "is no recording"),
        (f"{B},AB,,,,50,60.5", "lasts 60 s"),
        (f"{B},AB,55,70,1,50,end", "lasts 60 s"),
        (f"{B},AB,,,,60,end", "no length"),
        (f"{B},AB,5,15,1,0,10", "beyond the reviewed stretch"),
        (f"{B},AB,soon,5,1,0,10", "'soon'"),
        (f"{B},AB,1,5,2,0,10", "confidence"),
        (NO, "contradicts row 2"),
        (f"{A},ab,12,19,1,10,20", "contradicts row 2"),
        (f"{A},AB,,,,15,30", "contradicts row 2"),
    ],
)
def test_a_malformed_file_is_refused_whole(annotate, row, message):
    before = annotate.content()
    refusal = annotate.refusal("submit", annotate.table(YES, row))
    assert "answers.csv, row 3" in refusal and message in refusal and refusal.count("\n") == 1
    assert annotate.content() == before


def test_rows_that_agree_may_repeat_or_overlap(annotate):
    assert "no answers" in annotate.refusal("submit", annotate.table())
    annotate.submit(YES, YES, f"{A},AB,10,11,0.5,10,20", f"{A},AB,15,18,1,15,30")
    assert annotate.status("reviewed_s", "seizures", "raters") == (20, 2, {"AB": 20})


def test_the_file_is_synced_and_then_the_folders_that_name_it(annotate, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    annotate.submit(YES)
    stored = annotate.folder / "labels" / "0001.json"
    assert [s.st_ino for s in synced] == [p.stat().st_ino for p in (stored, *stored.parents[:2])]
    assert stat.S_ISREG(synced[0].st_mode)


def test_a_second_command_is_refused_but_status_answers(annotate):
    with locked(annotate.folder):
        assert "Another command" in annotate.refusal("submit", annotate.table(YES))
        assert "Another command" in annotate.refusal("query")
        assert annotate.status("submissions") == (0,)


def test_damaged_or_newer_labels_are_named(annotate):
    annotate.submit(YES)
    stored = annotate.folder / "labels" / "0001.json"
    for text, message in [('1, "reviews": [{}]', "is damaged"), ("3", "has format version 3")]:
        stored.write_text(f'{{"format_version": {text}}}')
        assert f"0001.json {message}" in annotate.refusal("status")


@given(
    st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 20), st.integers(1, 9), st.booleans()))
)
def test_each_second_has_its_raters_last_word_and_nothing_is_new_twice(answers):
    history, expected = [], {}
    for rater, start, length, is_seizure in answers:
        stop = start + length
        history.append(Review("a", rater, start, stop, (Event(start, stop),) * is_seizure))
        expected |= {(rater, second): is_seizure for second in range(start, stop)}
    found = [
        ((review.rater, second), any(s.onset_s <= second < s.offset_s for s in review.seizures))
        for review in standing(history)
        for second in range(review.from_s, review.to_s)
    ]
    assert sorted(found) == sorted(expected.items())
    assert not sort_out([*history, *standing(history)], history).new


def test_an_export_of_version_1_submits_and_later_remarks_reach_the_labels(annotate, tmp_path):
    header = "file,subject,rater,onset,offset,confidence,reviewed_from,reviewed_to,verdict"
    header += ",format_version"
    old = annotate.table("implant001_01,,AB,,,,10,30,no,1", name="old.csv", header=header)
    annotate("submit", old)
    assert annotate.status("reviewed_s") == (20,)
    row = "implant001_01,,AB,,,,10,30,artefact,2,'=chewing"
    new = annotate.table(row, name="new.csv", header=f"{header},comment")
    assert "Choose another --out" in annotate.refusal("export", "--out", new)
    annotate("submit", new)
    assert "No label changed" in annotate("submit", old).out
    annotate("export", "--out", old)
    assert old.read_text().endswith(",AB,,,,10,30,artefact,2,'=chewing\n")
