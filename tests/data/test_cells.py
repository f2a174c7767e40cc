import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.cells import infer_decimal_mark, parse_seconds, parse_share


@pytest.mark.parametrize(
    ("text", "mark", "seconds"),
    [
        ("12,5", "", 12.5),
        ("1,234.5", "", 1234.5),
        ("1.234,5", "", 1234.5),
        ("1.234", ",", 1234),
        ("1.234", ".", 1.234),
        ("1\xa0234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("\uff11\uff12\uff0e\uff15", ".", 12.5),
        ("1.2E+03", ".", 1200),
        ("40 seconds", ".", 40),
        ("24:44:29", ".", 89069),
        ("0:01:02,5", "", 62.5),
        ("12:05:30 AM", ".", 330),
        ("1:00:00 PM", ".", 46800),
    ],
)
def test_seconds(text, mark, seconds):
    assert parse_seconds(text, mark) == seconds


@pytest.mark.parametrize("text", ["1,234", "1.234", "5:30", "0:61:00", "1e999", "1_0", "3 min"])
def test_doubtful_times_are_refused(text):
    with pytest.raises(ValueError, match=r"decimal_mark|is n"):
        parse_seconds(text, "")


@pytest.mark.parametrize(
    ("cells", "separator", "mark"),
    [
        (["1.234", "7"], ",", "."),
        (["1.234", "7"], ";", ""),
        (["1.234", "7,5"], ";", ","),
        (["1,234", "7"], ",", ""),
        (["1,234", "7.5"], ",", "."),
        (["1.5", "7,5"], "\t", ""),
    ],
)
def test_decimal_mark(cells, separator, mark):
    assert infer_decimal_mark(cells, separator) == mark


def test_shares():
    assert parse_share("80 %") == parse_share("0,8", ",") == 0.8
    with pytest.raises(ValueError, match="between 0 and 1"):
        parse_share("80")


@given(st.integers(0, 10**8))
def test_every_spelling_of_a_time_agrees(hundredths):
    seconds = hundredths / 100
    english = f"{seconds:,.2f}"
    german = english.translate(str.maketrans(",.", ".,"))
    clock = f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:05.2f}"
    for text in (english, german, clock):
        assert parse_seconds(text, "") == pytest.approx(seconds)
