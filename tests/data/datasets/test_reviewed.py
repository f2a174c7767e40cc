"""Tables with `reviewed_from` and `reviewed_to`, through the folder reader."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.cache import prepare
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.selection import select
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned
from tests.support.edf import write_edf


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("reviewed")
    for name in ("a", "b_eeg"):
        write_edf(root / f"{name}.edf", sfreq=64, duration_s=100)
    return root


def read(root, *rows, header="file,rater,onset,offset,reviewed_from,reviewed_to"):
    (root / "labels.csv").write_text("\n".join([header, *rows]))
    return read_corpus(root, "folder")


def test_only_reviewed_time_is_kept(root):
    corpus = read(root, "a,R,12,15,10,20", "a,R,,,20,30.5", "a,R,55,70,60.5,end")
    assert seizures(corpus) == {"a@10": [(2, 5)], "a@60.5": [(0, 9.5)]}
    assert [(r.start_s, r.duration_s) for r in corpus.recordings] == [(10, 20.5), (60.5, 39.5)]
    assert warned(corpus, "left out as not reviewed (1): b_eeg")
    assert warned(corpus, "cut to the reviewed time (1): a")


def test_a_whole_file_keeps_its_name_and_a_bids_name_finds_its_file(root):
    corpus = read(root, "a,,1,2,0,60", "a,,,,50,100.4", "b,,3,4,0,end")
    assert seizures(corpus) == {"a": [(1, 2)], "b_eeg": [(3, 4)]}


@given(st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 79), st.integers(1, 20))))
def test_each_second_has_exactly_the_raters_who_saw_it(root, reviews):
    reviews = [("A", 0, 1), *reviews]
    corpus = read(root, *(f"a,{who},,,{start},{start + n}" for who, start, n in reviews))
    found = [
        (rater, second)
        for r in corpus.recordings
        for rater in r.raters
        for second in range(int(r.start_s), int(r.start_s + r.duration_s))
    ]
    seen = {(who, second) for who, start, n in reviews for second in range(start, start + n)}
    assert sorted(found) == sorted(seen)


def test_crops_can_be_cropped_again_and_cached(root, tmp_path):
    (whole,) = read(root, "a,,,,0,100").recordings
    corpus = select(read(root, "a,,50,55,30,90"), seizure_free=False, crop_s=20, seed=0)
    (crop,) = corpus.recordings
    assert crop.start_s + crop.events[0].onset_s == 50
    settings = Preprocessing(normalize="none", clip_sd=0)
    of_whole, of_crop = prepare([whole, crop], settings, tmp_path)
    first = int(crop.start_s)
    assert np.allclose(of_crop.windows(0, 20), of_whole.windows(first, first + 20), atol=1e-3)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,,1,2,,", "row 2 has no reviewed_from"),
        ("a,,1,2,10,20", "row 2: the seizure .* lies outside the reviewed stretch"),
        ("a,,,,90,120", "row 2: the reviewed stretch.* lies outside a, which lasts 100 s"),
    ],
)
def test_refusals_name_the_row(root, row, message):
    with pytest.raises(UserError, match=message):
        read(root, row)


def test_one_of_the_two_columns_is_refused(root):
    with pytest.raises(UserError, match="no column 'reviewed_to'"):
        read(root, "a,1,2,0", header="file,onset,offset,reviewed_from")
