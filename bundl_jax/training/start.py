"""The state that a lane starts from."""

import functools

import jax
import numpy as np

from bundl_jax.methods.base import StageStart, Tree
from bundl_jax.models.base import Variables
from bundl_jax.training.lane import LaneData
from bundl_jax.training.prediction import predict_windows
from bundl_jax.training.progress import Progress, final_weights
from bundl_jax.training.step import initial_state


def start_lane(data: LaneData) -> Progress:
    """Its parent's best weights or its `first_weights`, and fresh ones for whatever those lack."""
    lane = data.lane
    if lane.parent is None and lane.first_weights:
        return Progress(lane, state_from(data, lane.first_weights(), {}))
    inherited = final_weights(lane.parent) if lane.parent else {"variables": {}, "extra": {}}
    variables = inherited["variables"]
    if lane.parent is None or lane.parent.architecture != lane.architecture:
        fresh = jax.device_get(lane.architecture.init(jax.random.key(lane.seed)))
        variables = {kind: fresh[kind] | variables.get(kind, {}) for kind in fresh}
    return Progress(lane, state_from(data, variables, inherited["extra"]))


def state_from(data: LaneData, variables: Variables, previous_extra: Tree) -> Tree:
    lane = data.lane
    start = StageStart(
        labels=lane.labels,
        feature_width=lane.architecture.feature_width,
        previous_extra=previous_extra,
        peers=[final_weights(peer)["variables"] for peer in lane.peers],
        predict_training=functools.partial(_predict_training, data, variables),
        step_s=lane.store.preprocessing.step_s,
    )
    return initial_state(variables, *lane.stage.start(start), lane.settings.build_optimizer())


def _predict_training(data: LaneData, variables: Variables) -> tuple[np.ndarray, np.ndarray]:
    lane, probabilities, labels = data.lane, [], []
    for index in lane.store.recordings_of(set(lane.split.train)):
        prepared, span = lane.store.prepared[index], lane.store.span(index)
        found = predict_windows(lane.architecture, variables, prepared, lane.length)
        probabilities.append(found.probability[data.counted[span]])
        labels.append(lane.labels[span][data.counted[span]])
    return np.concatenate(probabilities), np.concatenate(labels)
