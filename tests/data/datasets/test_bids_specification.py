"""Inheritance, sidecars, iEEG, and the ways in which published sets mark their seizures."""

import json

import mne
import mne_bids
import numpy as np
import pytest

from bundl_jax.data.datasets import ReadOptions, read_corpus
from bundl_jax.data.datasets.bids_sidecars import bad_channels
from bundl_jax.data.montage_choice import choose_montage
from bundl_jax.data.montages import ELECTRODES
from bundl_jax.errors import UserError
from tests.support.corpora import seizures, warned
from tests.support.edf import write_edf

NAME = "sub-01_task-rest"
OWN = f"sub-01/eeg/{NAME}"
HEADER = "onset,duration,trial_type|"


def write(root, files):
    """Tables are given as `a,b|1,2`, JSON as a dict, and an EDF as its annotations."""
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".edf"):
            write_edf(root / name, labels=["Cz"], sfreq=1, duration_s=60, annotations=content)
        elif name.endswith(".json"):
            (root / name).write_text(json.dumps(content))
        else:
            (root / name).write_text(content.replace(",", "\t").replace("|", "\n") + "\n")


def read(root, files, **options):
    write(root, {f"{OWN}_eeg.edf": None, **files})
    return read_corpus(root, options=ReadOptions(**options))


@pytest.mark.parametrize(
    "files",
    [
        {f"{OWN}_events.tsv": HEADER + "10,0,sz onset|20,0,sz offset"},
        {f"{OWN}_events.tsv": HEADER + "20,n/a,seizure_end|10,n/a,seizure_begin|n/a,n/a,blink"},
        {f"{OWN}_events.tsv": "onset,duration,value|10,10,seizure|30,1,artifact"},
        {
            f"{OWN}_events.tsv": "onset,duration,trial_type,value|10,10,n/a,7|30,1,n/a,8",
            "task-rest_events.json": {"value": {"Levels": {"7": "Seizure", "8": "A tone"}}},
        },
        {f"{OWN}_events.tsv": "onset,duration,trial_type,description|10,10,note,Seizure"},
        {f"{OWN}_eeg.edf": [(10, 10, "Seizure")]},
        {"task-rest_events.tsv": HEADER + "10,10,seizure"},
        {"events.tsv": HEADER + "10,10,seizure", "task-sleep_events.tsv": HEADER + "1,2,seizure"},
        {
            "task-rest_events.tsv": HEADER + "1,2,seizure",
            "sub-01/sub-01_events.tsv": HEADER + "10,10,seizure",
            f"sub-01/func/{NAME}_events.tsv": HEADER + "3,4,seizure",
        },
    ],
)
def test_ways_to_give_one_seizure(tmp_path, files):
    assert seizures(read(tmp_path, files)) == {NAME: [(10, 20)]}
    for part in ("sub-01", f"{OWN}_eeg.edf"):
        assert seizures(read_corpus(tmp_path / part)) == {NAME: [(10, 20)]}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({f"{OWN}_events.tsv": HEADER + "10,0,seizure_begin"}, "no end mark"),
        ({f"{OWN}_events.tsv": HEADER + "10,0,sz"}, "no end mark"),
        ({f"{OWN}_events.tsv": HEADER + "10,5,sz?"}, "not understood"),
        ({f"{OWN}_events.tsv": HEADER + "1,1,tone", f"{OWN}_eeg.edf": [(9, 5, "sz")]}, "has none"),
        ({f"{OWN}_annotations.tsv": HEADER + "10,10,seizure"}, "was not read"),
        ({f"{OWN}_events.tsv": HEADER + "10,10,n/a"}, "row 2 has no type"),
        ({f"{OWN}_events.tsv": "onset,duration,eventType|1,2,sz|10,10,"}, "row 3 has no type"),
        ({"seizures.tsv": f"file,onset,offset|{NAME}_eeg.edf,10,20"}, "the table option"),
    ],
)
def test_a_recording_in_doubt_is_not_seizure_free(tmp_path, files, cause):
    corpus = read(tmp_path, files)
    assert not corpus.recordings[0].is_labelled and warned(corpus, f"{NAME} is left out", cause)


def test_a_seizure_in_an_unusual_column_is_refused_until_that_is_named(tmp_path):
    files = {f"{OWN}_events.tsv": "onset,duration,trial_type,finding|10,10,note,seizure"}
    with pytest.raises(UserError, match=r"'seizure' under 'finding'.*kind_column"):
        read(tmp_path, files)
    assert seizures(read(tmp_path, files, kind_column="finding")) == {NAME: [(10, 20)]}
    assert seizures(read(tmp_path, files, kind_column="trial_type")) == {NAME: []}


def test_codes_are_unknown_while_their_sidecar_cannot_be_read(tmp_path):
    text = '{"trial_type": {"Levels": {"7": "Seizure", "8": "Réveil"}}}'
    (tmp_path / "task-rest_events.json").write_bytes(text.encode("cp1252"))
    files = {f"{OWN}_events.tsv": HEADER + "10,10,7|30,1,8"}
    assert seizures(read(tmp_path, files)) == {NAME: [(10, 20)]}
    (tmp_path / "task-rest_events.json").write_text(text[:-1])
    assert "task-rest_events.json may say" in read(tmp_path, files).recordings[0].label_problem


def test_an_ictal_task_says_what_a_bare_onset_is_and_that_there_is_a_seizure(tmp_path):
    names = [f"sub-01/ieeg/sub-01_task-ictal_run-{run}" for run in (1, 2)]
    write(tmp_path, {f"{name}_ieeg.edf": None for name in names})
    write(tmp_path, {f"{names[0]}_events.tsv": HEADER + "10,0,onset|20,0,offset"})
    marked, unmarked = read_corpus(tmp_path).recordings
    assert marked.events[0].offset_s == 20 and "task-ictal" in unmarked.label_problem


def test_the_patterns_apply_and_an_onset_may_precede_the_recording(tmp_path):
    files = {f"{OWN}_events.tsv": HEADER + "-5,0,A|20,0,B|30,5,sz_gen"}
    options = {"seizure_pattern": "^a$", "seizure_end_pattern": "^b$", "ignore_pattern": "gen"}
    assert seizures(read(tmp_path, files, **options)) == {NAME: [(0, 20)]}


def test_two_files_that_apply_at_one_level_are_refused(tmp_path):
    files = {f"sub-01/{name}_events.tsv": HEADER for name in ("sub-01", "task-rest")}
    with pytest.raises(UserError, match="both apply"):
        read(tmp_path, files)


def test_sidecars_are_merged_from_the_top_down(tmp_path):
    write(tmp_path, {"task-rest_eeg.json": {"RecordingDuration": 100}})
    for subject, own in enumerate([{"TaskName": "rest"}, {"RecordingDuration": 200}]):
        name = f"sub-{subject}/eeg/sub-{subject}_task-rest"
        write(tmp_path, {f"{name}_eeg.json": own, f"{name}_events.tsv": HEADER + "1,2,sz"})
    assert [r.duration_s for r in read_corpus(tmp_path).recordings] == [100, 200]


def test_an_inherited_bad_channel_counts_as_missing(tmp_path):
    path = write_edf(tmp_path / f"{OWN}_eeg.edf", duration_s=2)
    write(tmp_path, {"task-rest_channels.tsv": "name,type,status|C3,EEG,bad|C4,MISC,n/a"})
    assert bad_channels(path) == ("C3",)
    source = read_corpus(tmp_path).recordings[0].source
    with pytest.raises(UserError, match=r"lacks C3 .*marked bad"):
        source.open("average")
    assert "C3 missing" in source.open("average", interpolate=True).warnings[-1]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("datatype", "channels", "types"),
    [
        ("eeg", ELECTRODES, "eeg"),
        ("ieeg", ["LA1", "LA2", "LA3", "LB1", "DC1"], ["seeg"] * 4 + ["misc"]),
    ],
)
def test_a_tree_written_by_mne_bids_reads_as_mne_bids_reads_it(tmp_path, datatype, channels, types):
    samples = np.random.default_rng(0).normal(0, 2e-5, (len(channels), 128 * 30))
    raw = mne.io.RawArray(samples, mne.create_info(list(channels), 128, types), verbose="error")
    raw.info["bads"] = [channels[1]]
    texts = ["sz onset", "blink", "sz offset", "seizure"]
    raw.set_annotations(mne.Annotations([2.5, 5, 8, 20], [0, 1, 0, 4.25], texts))
    path = mne_bids.BIDSPath("P1", "a", "rest", run=1, datatype=datatype, root=tmp_path)
    mne_bids.write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose="error")
    theirs = mne_bids.read_raw_bids(path, verbose="error")

    (recording,) = read_corpus(tmp_path).recordings
    start, _, end, whole = theirs.annotations
    assert [(event.onset_s, event.offset_s) for event in recording.events] == [
        (start["onset"], end["onset"]),
        (whole["onset"], whole["onset"] + whole["duration"]),
    ]
    assert (recording.subject, recording.duration_s) == ("P1", theirs.duration)
    good = theirs.pick(["eeg", "seeg"], exclude="bads")
    signal = recording.source.open("as_recorded")
    assert list(signal.channels) == good.ch_names
    np.testing.assert_allclose(signal.read(0, 128), good.get_data(stop=128) * 1e6, atol=1e-6)
    assert choose_montage([recording]) == {"eeg": "average", "ieeg": "as_recorded_3"}[datatype]
