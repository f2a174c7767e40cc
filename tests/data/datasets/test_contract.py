"""What holds for every entry of `DATASETS`."""

import pickle
import shutil

import pytest

from bundl_jax.data.datasets import DATASETS, read_corpus
from bundl_jax.errors import UserError
from tests.support.corpora import WRITERS, seizures, warned


# Kaggle's clips are no EDF files, and hold their own labels; test_kaggle.py has its share of this.
@pytest.fixture(scope="module", params=[name for name in DATASETS if name != "kaggle"])
def written(request, tmp_path_factory):
    root = tmp_path_factory.mktemp("corpus")
    return request.param, root, WRITERS[request.param](root, subjects=3, duration_s=12)


@pytest.fixture
def copy(written, tmp_path):
    return shutil.copytree(written[1], tmp_path / "copy")


def test_the_layout_is_recognised_and_read(written):
    name, root, truth = written
    corpus = read_corpus(root)
    assert corpus.name == name
    assert corpus == read_corpus(root, name) == pickle.loads(pickle.dumps(corpus))
    assert corpus.warnings == []
    assert [recording.name for recording in corpus.recordings] == list(truth)
    assert len({recording.subject for recording in corpus.recordings}) == 3
    for recording in corpus.recordings:
        marks = [(e.onset_s, e.offset_s) for e in recording.events if e.rater in ("", "A")]
        assert (marks, recording.duration_s) == (truth[recording.name], 12)


def test_labels_lie_on_the_rhythm_in_the_datasets_montage(written):
    name, root, truth = written
    recording = read_corpus(root).recordings[0]
    signal = recording.source.open(DATASETS[name].montage)
    spread = signal.read(0, signal.n_samples).reshape(-1, 12, int(signal.sfreq)).std(axis=(0, 2))
    assert list((spread > 50).nonzero()[0]) == list(range(*truth[recording.name][0]))


def test_annotations_are_read_without_signals(written, copy):
    for path in sorted(copy.rglob("*.edf"))[:2]:
        path.rename(path.with_name(f"._{path.name}"))
    corpus = read_corpus(copy)
    assert seizures(corpus) == seizures(read_corpus(written[1]))
    assert sum(recording.source is None for recording in corpus.recordings) == 2
    assert warned(corpus, "no signals (2)")


def test_a_truncated_file_is_named_and_refused_when_opened(written, copy):
    path = min(copy.rglob("*.edf"))
    path.write_bytes(path.read_bytes()[:20_000])
    corpus = read_corpus(copy)
    assert warned(corpus, path.name, "truncated")
    (recording,) = (r for r in corpus.recordings if r.source.path == path)
    with pytest.raises(UserError, match="truncated"):
        recording.source.open(DATASETS[written[0]].montage)


@pytest.mark.parametrize("name", DATASETS)
def test_a_missing_or_empty_folder_says_where_the_corpus_is(tmp_path, name):
    for root in (tmp_path / "absent", tmp_path):
        with pytest.raises(UserError) as error:
            read_corpus(root, name)
        assert str(root) in str(error.value) and DATASETS[name].published_at in str(error.value)


def test_unknown_and_mixed_layouts_are_refused(tmp_path):
    with pytest.raises(UserError, match="Did you mean 'chbmit'"):
        read_corpus(tmp_path, "chb-mit")
    for name in ("chbmit", "bids"):
        WRITERS[name](tmp_path / name, subjects=1, duration_s=4)
    with pytest.raises(UserError, match=r"several corpora \(chbmit, bids\)"):
        read_corpus(tmp_path)


def test_linked_folders_are_followed_once(tmp_path):
    truth = WRITERS["chbmit"](tmp_path / "disk", subjects=1, duration_s=4)
    (tmp_path / "root").mkdir()
    (tmp_path / "root" / "chb01").symlink_to(tmp_path / "disk" / "chb01")
    (tmp_path / "root" / "loop").symlink_to(tmp_path / "root")
    assert seizures(read_corpus(tmp_path / "root")) == truth
