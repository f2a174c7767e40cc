import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from bundl_jax.data.recording import Event, Recording
from scripts import transfer
from tests.support.lanes import InMemory
from tests.support.predictions import pulses


def test_the_pooled_auroc_is_that_of_scikit_learn_with_ties():
    rng, is_seizure = np.random.default_rng(0), pulses(40, (10, 25, 1))
    prepared = [
        InMemory(Recording(str(n), subject, 40, (Event(10, 25),)), np.zeros((40, 1, 200)))
        for n, subject in enumerate("abca")
    ]
    scores = [np.round(n * is_seizure + rng.standard_normal(40)) for n in range(4)]
    found = transfer.pooled_auroc(scores, prepared)
    assert found[0] == pytest.approx(roc_auc_score(np.tile(is_seizure, 4), np.concatenate(scores)))
    # Among the resamples, one holds subject b alone.
    assert np.isclose(found, roc_auc_score(is_seizure, scores[1])).any()
