import numpy as np
import pytest

from bundl_jax.errors import UserError
from bundl_jax.evaluation.kaggle import competition_score

PROBABILITIES = np.array([[7, 1, 0], [3, 1, 4], [4, 3, 1], [1, 4, 3], [3, 1, 4]]) / 8


def test_hand_worked_score():
    # Seizure: 4, 7 and 5 against 1 and 5 win 1 + 2 + 1.5 of 6 pairs.
    # Early: 3 and 4 against 0, 4 and 1 win 2 + 2.5 of 6.
    assert competition_score(np.array([0, 0, 1, 2, 2]), PROBABILITIES) == pytest.approx(0.75)
    # Seizure: 5, 7 and 5 against 1 and 4 win all 6. Early: 4 against 0, 1, 3 and 4 wins 3.5 of 4.
    assert competition_score(np.array([0, 2, 0, 1, 1]), PROBABILITIES) == pytest.approx(15 / 16)


def test_a_missing_class_has_no_score_and_bad_input_is_refused():
    assert np.isnan(competition_score(np.array([0, 0, 1, 1, 1]), PROBABILITIES))
    with pytest.raises(UserError, match="shape"):
        competition_score(np.array([0, 0, 1, 2, 2]), PROBABILITIES[:, :2])
    with pytest.raises(UserError, match="classes"):
        competition_score(np.array([0, -1, 1, 2, 2]), PROBABILITIES)
