import numpy as np

from bundl_jax.data.recording import Event
from bundl_jax.evaluation.predictions import RecordingPrediction


def pulses(n_windows, *stretches, floor=0.0):
    """A probability that is `floor` except in each (start, stop, value)."""
    probability = np.full(n_windows, floor)
    for start, stop, value in stretches:
        probability[start:stop] = value
    return probability


def make_prediction(probability, given=(), clean=None, **overrides):
    """One-second windows; `given` and `clean` hold the arguments of events."""
    probability = np.asarray(probability)
    fields = {
        "name": "recording",
        "subject": "subject",
        "duration_s": float(len(probability)),
        "window_s": 1.0,
        "step_s": 1.0,
        "probability": probability,
        "mc_probability": probability,
        "uncertainty": np.zeros(len(probability)),
        "events": tuple(Event(*event) for event in given),
        "clean_events": None if clean is None else tuple(Event(*event) for event in clean),
    }
    return RecordingPrediction(**fields | overrides)
