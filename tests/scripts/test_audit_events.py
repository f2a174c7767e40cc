import numpy as np
import pandas as pd

from bundl_jax.annotation.audit import Audit, Doubt
from bundl_jax.data.recording import Event
from scripts.audit_events import event_scores, tally_events
from tests.support.predictions import make_prediction, pulses


def test_doubts_count_only_at_the_wrong_end_and_in_its_direction():
    # The first onset is 20 s early and its offset 12 s late; the second mark is right.
    prediction = make_prediction(np.zeros(300), [(20, 112), (200, 240)], [(40, 100), (200, 240)])
    first, second = prediction.events
    doubts = [
        Doubt("recording", "onset_early", 18, 0.9, first, Event(38, 120)),
        Doubt("recording", "offset_early", 8, 0.6, first, Event(38, 120)),
        Doubt("recording", "not_a_seizure", 40, 0.7, second, None),
    ]
    cleanlab = pulses(300, (104, 112, 1), (200, 204, 1)) > 0
    counts = tally_events(prediction, Audit(doubts, {}, {}), cleanlab)
    scores = pd.DataFrame(event_scores(pd.DataFrame([counts]))).iloc[0]
    assert scores[["audit_end_recall", "audit_end_precision"]].tolist() == [0.5, 0.5]
    assert scores[["cleanlab_end_recall", "cleanlab_end_precision"]].tolist() == [0.5, 1]
    assert scores[["not_a_seizure_share", "doubted_share"]].tolist() == [0.5, 1]
    assert scores["audit_stated_precision"] == 0.75
