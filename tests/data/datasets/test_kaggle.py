import json
import pickle

import numpy as np
import pytest
import scipy.io

from bundl_jax.cli.main import main
from bundl_jax.data.cache import prepare
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.labels import window_classes
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.selection import select
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned, write_clip, write_kaggle

NOISE = np.random.default_rng(0).normal(0, 20, (16, 400))


def test_clips_are_recordings_with_three_classes(tmp_path):
    truth = write_kaggle(tmp_path, subjects=2, duration_s=3)
    for number, latency_s in [(2, 15), (3, 16)]:
        path = write_clip(
            tmp_path / f"Dog_1/Dog_1_ictal_segment_{number}.mat", NOISE, latency=latency_s
        )
        truth[path.stem] = [(0, 1)]
    corpus = read_corpus(tmp_path)
    assert (corpus.name, corpus.warnings, seizures(corpus)) == ("kaggle", [], truth)
    assert corpus == pickle.loads(pickle.dumps(corpus))
    assert [r.subject for r in corpus.recordings] == ["Dog_1"] * 5 + ["Dog_2"] * 3
    classes = [window_classes(r, 1, 1.0, 1.0).item() for r in corpus.recordings]
    assert classes == [2, 2, 1, 0, 0, 2, 0, 0]
    signal = corpus.recordings[1].source.open("as_recorded_16")
    assert signal.channels[9] == "Ecog_c010"
    np.testing.assert_array_equal(signal.read(0, 400), NOISE)


@pytest.mark.parametrize(("sfreq", "samples"), [(399.6097561, 400), (499.907, 499), (5000, 5000)])
def test_a_clip_is_one_window_at_any_rate(tmp_path, sfreq, samples):
    data = np.tile(100 * np.cos(2 * np.pi * 10 * np.arange(samples) / sfreq), (3, 1))
    write_clip(tmp_path / "Patient_1_interictal_segment_1.mat", data.astype(np.int16), sfreq)
    settings = Preprocessing(montage="as_recorded_3", normalize="none")
    (prepared,) = prepare(read_corpus(tmp_path).recordings, settings, tmp_path / "cache")
    windows = prepared.windows(0, 9)
    assert windows.shape == (1, 3, 200) and not prepared.warnings
    assert np.corrcoef(windows[0, 0], np.cos(2 * np.pi * np.arange(200) / 20))[0, 1] > 0.99


def test_test_clips_never_pass_for_seizure_free(tmp_path, capsys):
    write_kaggle(tmp_path, subjects=1, duration_s=3, test_clips=2)
    corpus = read_corpus(tmp_path)
    assert warned(corpus, "no labels (2)")
    chosen = select(corpus, seizure_free=True, crop_s=0, seed=0)
    assert len(chosen.recordings) == 3 and warned(chosen, "lack of labels: 2")
    for seizure_free, count in [(True, 5), (False, 3)]:
        kept = select(corpus, seizure_free=seizure_free, crop_s=0, seed=0, unlabelled=True)
        assert len(kept.recordings) == count
    with pytest.raises(UserError, match="test_segment_2 has no labels"):
        window_classes(corpus.recordings[-1], 1, 1.0, 1.0)
    with pytest.raises(UserError, match="has labels"):
        select(read_corpus(corpus.recordings[-1].source.path), seizure_free=True, crop_s=0, seed=0)
    main(["inspect", str(tmp_path), "--json"])
    listed = json.loads(capsys.readouterr().out)["recordings"]
    assert [(r["labelled"], r["usable"]) for r in listed[2:4]] == [(True, True), (False, True)]


def test_other_channel_counts_and_stray_files_are_reported(tmp_path):
    write_kaggle(tmp_path, subjects=1, duration_s=1)
    for name in ("interictal_segment_1", "interictal_segment_2", "ictal_segment_1 (1)"):
        write_clip(tmp_path / "Patient_4" / f"Patient_4_{name}.mat", NOISE[:7])
    corpus = read_corpus(tmp_path)
    assert warned(corpus, "Dog_1 has 16, Patient_4 has 7") and warned(corpus, "left out", "(1).mat")
    with pytest.raises(UserError, match=r"^A clip of Patient_4 .* has 7 EEG channels"):
        prepare(corpus.recordings, Preprocessing(montage="as_recorded_16"), tmp_path / "cache")


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ({"data": NOISE}, "latency"),
        ({"data": NOISE, "latency": -1}, "latency"),
        ({"data": NOISE, "latency": "3"}, "latency"),
        ({"data": "text", "latency": 0}, "'data'"),
        ({"data": NOISE.T, "freq": 400, "latency": 0}, "16 samples a channel at 400 Hz"),
        (b"", "Cannot read"),
        (b"version https://git-lfs.github.com/spec/v1\n" * 9, "Cannot read"),
    ],
)
def test_a_bad_clip_is_named(tmp_path, content, problem):
    path = tmp_path / "Dog_1_ictal_segment_1.mat"
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        scipy.io.savemat(path, content)
    with pytest.raises(UserError, match=problem) as error:
        read_corpus(tmp_path).recordings[0].source.open("as_recorded_16")
    assert path.name in str(error.value)
