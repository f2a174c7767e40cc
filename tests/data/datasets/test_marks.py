"""From texts to meanings, and from marks to seizures."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bundl_jax.data.datasets import ReadOptions
from bundl_jax.data.datasets.marks import MarkReader
from bundl_jax.data.datasets.vocabulary import Role, interpret

TEXTS = {
    Role.SEIZURE: (
        "Seizure|sz|SEIZ|Sz #3|sz_foc_ia_m_automatisms|sz_gen_m_tonicClonic|fnsz|GTCS|ictal|"
        "EEG seizure|Seizure (AB)|seizure -xy|Seizure A.B.|Seizure_AB|Seizure@@EEG T3-Ref|"
        "Comment/Seizure|BAD_seizure|focal onset seizure|subclinical seizure|seizure left temporal|"
        "Seizure no. 2|Seizure by Dr. Ek|non-convulsive status epilepticus|@Seizure|Seizure T3 T5|"
        "ESz|Seizure - A. Berg|Seizure (jd 2021-03-04)|sz-foc-ia"
    ),
    Role.START: (
        "sz onset|seizure_begin|SEIZURE#2 STARTS -XY|eeg sz start|SeizureOnset|SZSTART|sz on|"
        "Start of seizure #2|ictal onset|EEG onset|Z ELECTROGRAPHIC ONS|sz onset #18|onset TT3|"
        "Seizure onset: rhythmic theta|seizure starts [jd]|Sz1 start|seizure start (Müller)"
    ),
    Role.END: (
        "sz offset|seizure ends -XY|seizure_2_offset|End of Seizure|Z SEIZURE OVER|sz off|sz_end|"
        "Z ELECTROGRAPHIC END|eeg sz end|Seizure stopped, AB|offset|seizure end@@T3|"
        "Seizure end, back to baseline|AB: seizure ceased|seizure ends xy"
    ),
    Role.BACKGROUND: (
        "bckg|no seizure|No seizures seen|non-seizure|seizure_free|seizure-free|interictal|"
        "Post-ictal slowing|preictal|artifact|not a seizure|psychogenic seizure|nonseizure|"
        "eye blink artifact|artifact from the ventilator"
    ),
    Role.UNCLEAR: (
        "possible seizure|Seizure?|sz??|seizure-like|sz_like|Seizure (rejected)|Seizure - no|"
        "seizure button|seizure onset zone|SZ EVENT # (PB SZ)|Anfall|début de crise|приступ|"
        "convulsion|tonic-clonic|seizure vs artifact|no seizure end|mother reports seizure|"
        "seizure start and end|Patient had a seizure yesterday|?onset|SZ MED|siezure|"
        "seziure|sizure|EEGsz|CPS|epileptic fit|infantile spasms|aura|absence 3Hz|záchvat|癫痫|"
        "sz_none|sz_mimic|Seizure=0|Seizure end: unknown"
    ),
    Role.DETECTION: "Seizure detected|@SeizureDetected(P12)|Seizure (auto)|Persyst seizure",
    Role.OTHER: "Eyes closed|spike|Sleep stage N2|photic start",
    Role.UNKNOWN: (
        "Recording starts|EEG start|end|size check|Montage change|S  1|focal||cap fit|Tomasz|"
        "absence of alpha|tonic EMG|squeeze|sneeze|head turns, muscle artifact|battery status"
    ),
}


@pytest.mark.parametrize("role", TEXTS)
def test_texts_as_people_and_programs_write_them(role):
    misread = {t: interpret(t).role for t in TEXTS[role].split("|") if interpret(t).role != role}
    assert not misread


def read(*marks, **options):
    """Marks are `(onset, text)` or `(onset, duration, text)`."""
    annotations = [(mark[0], mark[1] if len(mark) > 2 else 0, mark[-1]) for mark in marks]
    reading = MarkReader(ReadOptions(**options)).read_annotations("a.edf", annotations)
    return [(event.onset_s, event.offset_s) for event in reading.events], reading.problem


@pytest.mark.parametrize(
    "marks",
    [
        [(10, "Seizure"), (20, "Seizure end")],
        [(10, 0.004, "Seizure"), (20, 0.004, "Seizure end")],
        [(10, 1, "sz onset"), (20, 1, "offset")],
        [(10, 10, "Seizure onset")],
        [(10, 10, "Seizure"), (10, "sz onset"), (20, "sz end")],
        [(10, 30, "Seizure"), (20, "sz end")],
        [(10, "sz onset@@T3"), (10, "sz onset@@T5"), (20, "sz end")],
        [(10, "sz onset -AB"), (20, "sz end -CD")],
        [(8, "clinical onset"), (10, "EEG onset"), (20, "EEG offset"), (25, "clinical sz end")],
        [(10, "EEG onset"), (14, "clinical onset"), (20, "sz end")],
        [(10, "clinical onset"), (20, "sz end")],
        [(2, "aura"), (10, 10, "Seizure"), (24, "clonic jerks of the arm")],
        [(10, "sz start 09:59:55"), (20, "sz end 10:00:05")],
        [(10, "sz onset"), (15, "sz"), (16, "seizure spreads?"), (20, "sz end")],
        [(10, 10, "Seizure"), (50, 5, "Seizure detected"), (70, "no seizure")],
    ],
)
def test_ways_to_mark_one_seizure(marks):
    assert read(*marks) == ([(10, 20)], "")


def test_two_peoples_marks_are_paired_apart():
    marks = [(10, "sz start AB"), (12, "sz start CD"), (20, "sz end AB"), (22, "sz end CD")]
    assert read(*marks) == ([(10, 20), (12, 22)], "")


@pytest.mark.parametrize(
    ("marks", "cause"),
    [
        ([(10, 1, "sz onset")], "no end mark"),
        ([(10, 0.004, "Seizure")], "no end mark"),
        ([(10, "sz start"), (50, "sz start"), (60, "sz end")], "at 10 s has no duration"),
        ([(10, 5, "Seizure"), (300, "sz end")], "no mark starts"),
        ([(10, "sz 1 start"), (900, "sz 2 end")], "no end mark"),
        ([(10, "sz start"), (500, 20, "Seizure"), (520, "sz end")], "at 10 s has no duration"),
        ([(10, 10, "Seizure"), (900, "tonic posturing")], "not understood"),
        ([(10, "onset"), (20, "offset")], "not understood"),
        ([(10, 10, "Seizure"), (25, "possible seizure")], "'possible seizure' at 25 s"),
        ([(10, "sz start"), (400, "sz ends?"), (900, "sz end")], "not understood"),
        ([(10, 5, "Seizure detected")], "detector"),
    ],
)
def test_what_cannot_be_made_out_is_a_problem_with_a_remedy(marks, cause):
    _, problem = read(*marks)
    assert cause in problem and "_pattern" in problem


def test_a_detectors_own_output_may_call_its_seizures_detections():
    reader = MarkReader(ReadOptions(), keep_vocabulary=True)
    reading = reader.read_annotations("a.tsv", [(1, 2, "sz"), (5, 2, "Seizure detected")])
    assert [event.onset_s for event in reading.events] == [1, 5]


def test_patterns_replace_the_vocabulary_and_settle_what_is_unclear():
    marks = [(10, 10, "Anfall@@T3"), (50, 5, "Seizure")]
    assert "'Seizure' at 50 s" in read(*marks, seizure_pattern="^anfall$")[1]
    assert read(*marks, seizure_pattern="^anfall$", ignore_pattern="seiz") == ([(10, 20)], "")
    bare = [(10, "onset"), (20, "offset")]
    assert read(*bare, seizure_pattern="onset") == ([(10, 20)], "")


@st.composite
def marked_seizures(draw):
    """Seizures at least 2 s apart, and for each its marks in one of several styles."""
    edges = list(itertools.accumulate(draw(st.lists(st.integers(2, 400), max_size=12))))
    truth = list(zip(edges[::2], edges[1::2], strict=False))
    styles = st.sampled_from(
        [("sz onset", "sz offset"), ("SEIZURE STARTS -XY", "seizure ends"), ("Seizure", "sz end")]
    )
    groups = []
    for onset, offset in truth:
        start, end = draw(styles)
        interval = [(onset, offset - onset, "Seizure")]
        groups.append(draw(st.sampled_from([[(onset, start), (offset, end)], interval])))
    return truth, groups


NOTES = st.lists(st.tuples(st.integers(0, 5000), st.sampled_from(["blink", "no seizure", "end"])))


@given(marked_seizures(), NOTES, st.randoms())
def test_seizures_are_recovered_in_any_order_and_among_other_notes(marked, notes, random):
    truth, groups = marked
    marks = [*itertools.chain(*groups), *notes]
    random.shuffle(marks)
    assert read(*marks) == (truth, "")


@given(marked_seizures(), st.data())
def test_losing_one_mark_of_a_pair_never_goes_unnoticed(marked, data):
    marks = list(itertools.chain(*marked[1]))
    if points := [mark for mark in marks if len(mark) == 2]:
        marks.remove(data.draw(st.sampled_from(points)))
        assert read(*marks)[1]


ANY_MARK = st.tuples(
    st.integers(0, 200),
    st.sampled_from([0, 0, 1, 30]),
    st.sampled_from(["sz", "sz onset", "sz end", "sz end AB", "sz?", "offset", "clinical onset"]),
)


@given(st.lists(ANY_MARK, min_size=1, max_size=8))
def test_any_marks_give_seizures_at_marked_times_or_a_problem(marks):
    seizures, problem = read(*marks)
    assert seizures or problem
    for onset, offset in seizures:
        assert onset < offset
        assert onset in {mark[0] for mark in marks if "end" not in mark[2]}
        assert offset in {mark[0] + length for mark in marks for length in (0, mark[1])}


TEXT = st.text("nosz NAB-(?:.,1é", max_size=12)


@given(TEXT, TEXT)
def test_a_text_with_the_word_seizure_is_never_just_passed_over(before, after):
    text = f"{before} seizure {after}"
    assert interpret(text).role not in (Role.OTHER, Role.UNKNOWN)
