import itertools
import math

import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from bundl_jax.data.edf import EdfSource
from bundl_jax.data.recording import Corpus, Event, Recording
from bundl_jax.data.selection import select
from bundl_jax.errors import UserError

SOURCE = EdfSource("never opened.edf")


def recording(*events, name="a", duration_s=3600.0, source=SOURCE):
    return Recording(name, "p", duration_s, events, source)


def crop(*recordings, crop_s=600, seed=0):
    corpus = Corpus("test", list(recordings))
    return select(corpus, seizure_free=True, crop_s=crop_s, seed=seed).recordings


def test_what_is_left_out_is_counted():
    seizure, quiet, absent = recording(Event(1, 2)), recording(name="b"), recording(source=None)
    corpus = Corpus("test", [seizure, quiet, absent], ["Earlier."])
    chosen = select(corpus, seizure_free=False, crop_s=0, seed=0)
    assert chosen.recordings == [seizure]
    assert "signals: 1" in chosen.warnings[1] and "seizure: 1" in chosen.warnings[2]
    assert corpus.warnings == ["Earlier."]
    assert crop(quiet, absent) == [quiet]


def test_refusals():
    with pytest.raises(UserError, match="usable signals"):
        crop(recording(source=None))
    with pytest.raises(UserError, match="seizure_free"):
        select(Corpus("test", [recording()]), seizure_free=False, crop_s=0, seed=0)
    with pytest.raises(UserError, match="crop_s is -1"):
        crop(recording(), crop_s=-1)


@pytest.mark.parametrize("duration_s", [600.0, math.nan])
def test_short_files_and_those_of_unknown_length_stay_whole(duration_s):
    whole = recording(Event(10, 20), duration_s=duration_s)
    assert crop(whole) == [whole]


def test_onsets_are_uniform():
    crops = crop(*(recording(Event(1800, 1860), name=str(n)) for n in range(400)))
    assert {stretch.duration_s for stretch in crops} == {600}
    onsets_s = [stretch.events[0].onset_s for stretch in crops]
    assert scipy.stats.kstest(onsets_s, "uniform", (0, 540)).pvalue > 0.01


def test_a_crop_depends_on_the_seed_and_not_on_other_recordings():
    a, b = recording(Event(1800, 1860)), recording(Event(900, 960), name="b")
    assert crop(b, a)[1:] == crop(a) != crop(a, seed=1)


def test_raters_of_one_seizure_share_a_crop():
    (stretch,) = crop(recording(Event(1000, 1100, rater="A"), Event(1090, 1590, 0.5, "B")))
    assert [(event.rater, event.confidence) for event in stretch.events] == [("A", 1), ("B", 0.5)]


def test_a_long_seizure_stays_whole():
    corpus = Corpus("test", [recording(Event(1000, 2000))])
    chosen = select(corpus, seizure_free=False, crop_s=600, seed=0)
    assert chosen.recordings[0].events[0].duration_s == 1000
    assert "longer than 600 s" in chosen.warnings[0]


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 1200), st.integers(1, 120)), min_size=1, max_size=10),
    st.integers(0, 40),
    st.sampled_from([0.5, 7.5, 20, 60]),
    st.integers(0, 9),
)
def test_crops_are_disjoint_and_keep_every_seizure(quarters, tail, crop_s, seed):
    events = [Event(onset / 4, (onset + length) / 4) for onset, length in sorted(quarters)]
    duration_s = max(event.offset_s for event in events) + tail / 4
    crops = crop(recording(*events, duration_s=duration_s), crop_s=crop_s, seed=seed)
    restored = [
        Event(e.onset_s + c.start_s, e.offset_s + c.start_s) for c in crops for e in c.events
    ]
    assert restored == events
    assert all(c.events and c.start_s % 1 == 0 for c in crops)
    assert all(a.start_s + a.duration_s <= b.start_s for a, b in itertools.pairwise(crops))
    assert crops[-1].start_s + crops[-1].duration_s <= duration_s
