"""The audit on predictions whose errors are planted by hand."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundl_jax.annotation.audit import audit
from bundl_jax.annotation.audit_ends import lone_moves
from bundl_jax.data.recording import Event
from tests.support.predictions import make_prediction, pulses


def seeing(*seizures, given=(), level=0.998, **fields):
    probability = pulses(600, *((*seizure, level) for seizure in seizures), floor=0.002)
    return make_prediction(probability, given, **fields)


def test_each_kind_of_error_is_found_and_the_longest_comes_first():
    found = audit(
        [
            seeing((100, 200), given=[(88, 230)], name="long"),
            seeing((100, 200), given=[(120, 193)], name="short"),
            seeing((100, 200), given=[(100, 200), (400, 440)], name="spurious"),
            seeing((100, 200), (400, 450), given=[(100.4, 199.7)], name="missed"),
        ]
    )
    assert [(doubt.recording, doubt.note, doubt.seconds) for doubt in found.doubts] == [
        ("missed", "probably missed", 50),
        ("spurious", "probably not a seizure", 40),
        ("long", "offset marked 30 s late", 30),
        ("short", "onset marked 20 s late", 20),
        ("long", "onset marked 12 s early", 12),
        ("short", "offset marked 7 s early", 7),
    ]
    right = (Event(100, 200),)
    assert found.proposed == {
        **dict.fromkeys(["long", "short", "spurious"], right),
        "missed": (Event(100.4, 199.7), Event(400, 450)),
    }
    assert found.errors["unsupported_share"] == pytest.approx(1 / 5, abs=0.01)


def test_a_seizure_that_the_network_sees_faintly_is_kept():
    assert not audit([seeing((100, 200), given=[(100, 200)], level=0.2)]).doubts


def test_clean_labels_are_not_looked_at():
    prediction = seeing((100, 200), given=[(80, 200)])
    assert audit([prediction]) == audit([replace(prediction, clean_events=(Event(1, 9),))])


def test_recordings_without_windows_or_marks_have_no_doubts():
    found = audit([make_prediction([], [(0, 0.4)], name="brief"), seeing()])
    assert not found.doubts and found.proposed == {"brief": (Event(0, 0.4),), "recording": ()}


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    times=st.lists(st.integers(0, 1200), max_size=8, unique=True),
    seed=st.integers(0, 99),
    window_s=st.sampled_from([1.0, 4.0]),
)
def test_proposals_are_orderly_and_undoubted_labels_stay(times, seed, window_s):
    edges = np.sort(times[: len(times) // 2 * 2]).reshape(-1, 2) / 2
    probability = np.repeat(np.random.default_rng(seed).choice([0.01, 0.4, 0.99], 20), 30)
    prediction = make_prediction(probability, edges, window_s=window_s, duration_s=599 + window_s)
    found = audit([prediction])
    proposed = found.proposed["recording"]
    times_s = [0, *(t for e in proposed for t in (e.onset_s, e.offset_s)), prediction.duration_s]
    assert times_s == sorted(times_s)
    assert all(0 <= doubt.probability <= 1 and doubt.seconds > 0 for doubt in found.doubts)
    doubted = [doubt.given for doubt in found.doubts if doubt.given]
    for event in prediction.events:
        if not any(d.onset_s <= event.onset_s < d.offset_s for d in doubted):
            assert any(p.onset_s <= event.onset_s < event.offset_s <= p.offset_s for p in proposed)


def test_a_long_window_that_two_brief_events_fill_is_one_mark():
    timing = {"window_s": 16.0, "step_s": 16.0 / 4, "duration_s": 412.0}
    prediction = make_prediction(np.full(100, 0.001), [(40, 44), (52, 56)], **timing)
    assert [one.given for one in audit([prediction]).abstentions] == [Event(40, 56)]


def test_it_abstains_for_a_subject_whose_other_seizures_the_network_misses_too():
    marks = [(100, 150), (300, 350), (450, 500)]
    sighted = [seeing(*marks, given=marks, name=f"seen{i}", subject=f"P{i}") for i in range(9)]
    blind = seeing(given=marks, name="blind", subject="Q")
    lone = seeing(*marks, given=[*marks, (20, 50)], name="lone", subject="P0")
    found = audit([*sighted, blind, lone])
    assert [(doubt.recording, doubt.problem) for doubt in found.doubts] == [
        ("lone", "not_a_seizure")
    ]
    # Of the 33 other marks 3 are unseen, and none of P0's 6.
    missing = 2 * (3.1 / 34) / 8
    assert found.doubts[0].probability == pytest.approx(0.05 / (0.05 + 0.95 * missing))
    assert [one.recording for one in found.abstentions] == ["blind"] * 3
    assert found.proposed["blind"] == blind.events


def test_a_detection_is_no_missed_seizure_where_false_alarms_are_common():
    noisy = [seeing((100, 150), (400, 450), given=[(100, 150)], name=str(i)) for i in range(4)]
    assert not audit(noisy).doubts


def test_boundaries_are_judged_by_the_spectra_where_the_network_repeats_the_error():
    rng, truth = np.random.default_rng(0), pulses(600, (100, 200, 6))
    predictions = [seeing((80, 200), given=[(80, 200)], name=str(i)) for i in range(6)]
    spectra = {p.name: truth[:, None] + rng.standard_normal((600, 4)) for p in predictions}
    assert not audit(predictions).doubts
    assert [d.note for d in audit(predictions, spectra=spectra).doubts] == [
        "onset marked 20 s early"
    ] * 6


def test_a_seizure_too_brief_for_any_window_is_listed_as_unjudged():
    timing = {"window_s": 16.0, "step_s": 16.0, "duration_s": 640.0}
    probability = pulses(40, (10, 14, 0.998), floor=0.002)
    found = audit([make_prediction(probability, [(160, 224), (402, 408)], **timing)])
    assert [one.given for one in found.abstentions] == [Event(402, 408)]
    assert found.proposed["recording"] == (Event(160, 224), Event(402, 408))


def test_moving_one_end_keeps_the_confidence_of_the_rest():
    found = audit([seeing((100, 200), given=[(70, 180, 1.0), (180, 200, 0.5)])])
    assert [doubt.problem for doubt in found.doubts] == ["onset_early"]
    assert found.proposed["recording"] == (Event(100, 180, 1.0), Event(180, 200, 0.5))


def test_a_mistyped_onset_is_found_unless_that_subject_s_other_onsets_are_faint_too():
    subjects = list(np.repeat(list("ABCDEFGHIJ"), 5))
    # All of A's seizures show 30 s after their marked onset, and the first of B's.
    shown = [np.array([130 if index <= 5 else 100, 200]) for index in range(50)]
    marks = [SimpleNamespace(first=100, stop=200, shown=own) for own in shown]
    moves = lone_moves(subjects, marks, step_s=1.0)
    faint = 2 * (5.1 / 50) / 6
    assert moves.pop(5) == {0: (130, pytest.approx(0.05 / (0.05 + 0.95 * faint)))}
    assert not any(moves)
