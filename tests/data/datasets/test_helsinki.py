import shutil

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from bundl_jax.data.datasets import read_corpus
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned
from tests.support.edf import write_edf


@pytest.fixture(scope="module")
def real(shared_data):
    return read_corpus(shared_data / "helsinki")


def labels_of(corpus, rater):
    pieces = [np.zeros(int(recording.duration_s), np.int8) for recording in corpus.recordings]
    for piece, recording in zip(pieces, corpus.recordings, strict=True):
        for event in recording.events:
            piece[int(event.onset_s) : int(event.offset_s)] |= event.rater == rater
    return np.concatenate(pieces)


def test_totals_and_agreement(real):
    a, b, c = (labels_of(real, rater) for rater in "ABC")
    assert (len(a), a.sum(), b.sum(), c.sum()) == (402_825, 47_942, 63_282, 52_489)
    kappas = [cohen_kappa_score(*pair) for pair in ((a, b), (a, c), (b, c))]
    assert kappas == pytest.approx([0.7416, 0.8045, 0.7268], abs=5e-5)
    assert [r.name for r in real.recordings] == [f"eeg{infant}" for infant in range(1, 80)]
    assert {r.raters for r in real.recordings} == {("A", "B", "C")}


def test_the_tables_equal_the_mat_file_once_cut(real, shared_data, tmp_path):
    for path in (shared_data / "helsinki").glob("*.csv"):
        shutil.copy(path, tmp_path)
    corpus = read_corpus(tmp_path)
    assert corpus.recordings == real.recordings
    assert warned(corpus, "eeg2: rater A", "3761 s") and warned(corpus, "eeg3: rater A", "4412 s")


def test_a_lone_rater_is_cut_to_the_signal(tmp_path):
    (tmp_path / "annotations_2017_A.csv").write_text("1,2\n0,1\n1.0,\n0,\n1,NaN\n")
    write_edf(tmp_path / "eeg1.edf", duration_s=3)
    corpus = read_corpus(tmp_path)
    assert seizures(corpus) == {"eeg1": [(1, 2)], "eeg2": [(0, 1)]}
    assert warned(corpus, "eeg1", "cut")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("annotations_2017_C.csv", "1,2\n0,0\n", "rater C labels 1 s of a recording of 2 s"),
        ("annotations_2017_C.csv", "1,2\n0,\n0,1\n", "row 2: infant 2 has ''"),
        ("annotations_2017_C.csv", "1,2\n0,0\n2,1\n", "row 3: infant 1 has '2'"),
        ("annotations_2017.mat", "no MATLAB", "Cannot read annotat_new"),
    ],
)
def test_damaged_annotations_are_refused(tmp_path, name, content, message):
    for rater in "AB":
        (tmp_path / f"annotations_2017_{rater}.csv").write_text("1,2\n0,0\n1,1\n")
    (tmp_path / name).write_text(content)
    with pytest.raises(UserError, match=message):
        read_corpus(tmp_path)
