import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring, SampleScoring

from bundl_jax.evaluation.event_metrics import event_metrics
from bundl_jax.evaluation.metrics import METRIC_COLUMNS, patient_metrics, score_predictions
from tests.support.predictions import make_prediction, pulses

masks = st.lists(st.booleans(), min_size=30, max_size=30).map(np.array)


def score(*predictions, threshold=0.5):
    return score_predictions(predictions, threshold=threshold, smoothing_s=0)


def assert_scores(scores, **expected):
    assert {name: scores[name] for name in expected} == pytest.approx(expected, nan_ok=True)


def test_window_metrics_by_hand():
    scores = score(make_prediction([0.1, 0.4, 0.35, 0.8], [(2, 4)]))
    assert tuple(scores) == METRIC_COLUMNS
    assert_scores(scores, auroc=0.75, auprc=5 / 6, window_error=0.25)


def test_event_metrics_by_hand():
    # 10 s early, 20 s late and faint, and missed by a detection that only touches it.
    probability = pulses(1200, (90, 150, 0.9), (420, 500, 0.4), (900, 920, 0.9))
    prediction = make_prediction(probability, [(100, 200), (400, 500), (800, 900)])
    assert_scores(
        score(prediction, threshold=0.3),
        sensitivity=2 / 3,
        fpr_min_per_h=0.5 / 0.25,
        latency_s=15,
        signed_latency_s=5,
        sensitivity_at_half=1 / 3,
        fpr_min_per_h_at_half=2,
        latency_s_at_half=10,
    )


@given(masks, masks)
def test_event_metrics_equal_counting_seconds(truth, detected):
    seizures = Annotation(truth, 1).events
    scores = event_metrics([make_prediction(detected.astype(float), seizures)], 0.5, 0)
    hits = [detected[int(onset) : int(offset)].any() for onset, offset in seizures]
    assert_scores(
        scores,
        sensitivity=np.mean(hits) if hits else np.nan,
        fpr_min_per_h=np.nan if truth.all() else 60 * detected[~truth].mean(),
    )


def test_clean_labels_come_first_even_when_empty():
    probability = pulses(10, (2, 6, 1))
    assert score(make_prediction(probability, [(0, 9)], clean=[(2, 6)]))["window_error"] == 0
    assert score(make_prediction(probability, [(2, 6)], clean=[]))["window_error"] == 0.4


def test_a_minority_opinion_is_no_seizure():
    prediction = make_prediction(pulses(10, (0, 3, 1)), [(0, 3, 2 / 3), (6, 9, 1 / 3)])
    assert_scores(score(prediction), window_error=0, sensitivity=1)


def test_unscored_windows_count_only_in_event_metrics():
    scored = np.array([True, False, True, True])
    scores = score(make_prediction([0.0, 1, 0, 1], [(3, 4)], scored=scored))
    assert_scores(scores, window_error=0, auroc=1, brier=0, fpr_min_per_h=20)


def test_a_fold_with_one_class_warns_and_invents_nothing(caplog):
    without = score(make_prediction([0.1, 0.9], subject="p7"))
    assert_scores(without, auroc=np.nan, auprc=np.nan, sensitivity=np.nan, fpr_min_per_h=30)
    assert "p7" in caplog.text and "no seizure windows" in caplog.text
    only = score(make_prediction([0.1, 0.9], [(0, 2)]))
    assert_scores(only, auroc=np.nan, auprc=np.nan, sensitivity=1, fpr_min_per_h=np.nan)


@pytest.mark.parametrize("predictions", [[], [make_prediction([np.nan, 1], [(1, 2)])]])
def test_nothing_to_score(predictions, caplog):
    assert np.isnan(list(score(*predictions).values())).all()
    assert caplog.records


def test_patients_count_equally():
    predictions = [
        make_prediction([0.9, 0.7, 0.2, 0.1], [(0, 2)], subject="a"),
        make_prediction([0.4, 0.6], [(0, 1)], subject="b"),
        make_prediction([0.1, 0.1], subject="c"),
    ]
    assert_scores(
        score(*predictions), patient_auroc=0.5, patient_sensitivity=0.5, patient_specificity=2 / 3
    )
    first = patient_metrics(predictions).iloc[0]
    assert_scores(first, seizure_confidence=0.8, background_confidence=0.85, seizure_windows=2)


def test_szcore_columns_equal_timescoring():
    probability = pulses(3000, (80, 90, 1), (120, 170, 1), (1500, 1510, 1), (2000, 2400, 1))
    seizures = [(100, 200), (800, 900), (2100, 2200)]
    scores = score(make_prediction(probability, seizures))
    for kind, scoring in {"event": EventScoring, "sample": SampleScoring}.items():
        expected = scoring(Annotation(seizures, 1, 3000), Annotation(probability > 0.5, 1))
        found = [scores[name] for name in METRIC_COLUMNS if name.startswith(f"szcore_{kind}")]
        assert found == pytest.approx(
            [expected.sensitivity, expected.precision, expected.f1, expected.fpRate]
        )


def with_map(subject, onset_map, zone, channels=("F3", "F4", "C3", "C4")):
    maps = {"channels": channels, "onset_map": np.array(onset_map), "onset_channels": zone}
    return make_prediction([0.1, 0.9], [(1, 2)], subject=subject, **maps)


def test_localization_by_hand():
    scores = score(
        with_map("a", [0.9, 0.1, 0, 0], ("F3",)),
        with_map("a", [0.4, 0.5, 0, 0], ("F3",)),
        with_map("b", [0, 0, 0, 1], ("F3", "C3")),
        with_map("unknown zone", [1, 0, 0, 0], ()),
    )
    assert_scores(
        scores,
        localization_seizure=1 / 3,
        localization_seizure_chance=1 / 3,
        localization_patient=0.5,
        localization_patient_chance=0.375,
    )


def test_a_flat_map_scores_chance_and_bipolar_channels_match_their_electrodes():
    assert score(with_map("a", [0.5] * 4, ("F3",)))["localization_seizure"] == 0.25
    bipolar = with_map("a", [1, 0], ("Fp1",), channels=("FP1-F7", "F7-T7"))
    assert_scores(score(bipolar), localization_patient=1, localization_patient_chance=0.5)
