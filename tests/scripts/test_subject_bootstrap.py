import pandas as pd
import pytest

from bundl_jax.data.recording import Event
from bundl_jax.evaluation.metrics import score_predictions
from scripts.audit_benchmark import boundary_errors_s
from scripts.subject_bootstrap import intervals, resample, scores, tally, tally_each
from tests.support.workdir import made_up_prediction


def test_pooled_tallies_give_the_scores_of_a_fold():
    predictions = [made_up_prediction(f"p{i}", {"method": "cel"}) for i in range(3)]
    tallies = tally_each(predictions, lambda prediction: tally(prediction, 0.3, 5.0))
    pooled = scores(resample(tallies)).iloc[0].to_dict()
    expected = score_predictions(predictions, threshold=0.3, smoothing_s=5.0)
    assert pooled == pytest.approx({name: expected[name] for name in pooled}, abs=1e-6)


def test_whole_subjects_are_resampled():
    sums = resample(pd.DataFrame({"seconds": [1, 2, 10]}, index=["a", "a", "b"]))
    assert set(sums["seconds"]) == {6, 13, 20}
    assert intervals(sums).to_numpy().tolist() == [["seconds", 13, 6, 20]]


def test_dropping_a_true_seizure_costs_its_length_and_an_unmarked_one_has_no_ends():
    truth = [Event(10, 20), Event(50, 90), Event(200, 210)]
    found = boundary_errors_s(truth, [Event(7, 24), Event(55, 90)], [Event(9, 20)])
    assert found == {"ends": 4, "given_s": 12, "proposed_s": 41}
