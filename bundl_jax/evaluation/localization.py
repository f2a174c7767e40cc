"""Whether the channel with the highest onset probability lies in the onset zone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bundl_jax.data.montages import electrode_name
from bundl_jax.evaluation.predictions import RecordingPrediction, by_subject
from bundl_jax.evaluation.statistics import defined_mean


class OnsetMap(NamedTuple):
    channels: tuple[str, ...]
    probability: Float[np.ndarray, "channels"]
    in_onset_zone: Bool[np.ndarray, "channels"]

    @property
    def hit(self) -> float:
        """1 or 0; where several channels share the peak, the share of them in the zone."""
        return float(self.in_onset_zone[self.probability == self.probability.max()].mean())

    @property
    def chance(self) -> float:
        return float(self.in_onset_zone.mean())


def mean_onset_map(predictions: Sequence[RecordingPrediction]) -> OnsetMap | None:
    """The mean map of the recordings that have one and a known onset zone; None if none has.

    The zone is the union of theirs. A bipolar channel lies in it when either electrode does.
    """
    usable = [
        p
        for p in predictions
        if p.onset_channels and p.onset_map is not None and np.isfinite(p.onset_map).all()
    ]
    if not usable:
        return None
    maps = pd.DataFrame([pd.Series(p.onset_map, index=p.channels) for p in usable])
    zone = {electrode for p in usable for name in p.onset_channels for electrode in _sites(name)}
    in_zone = [not zone.isdisjoint(_sites(name)) for name in maps]
    return OnsetMap(tuple(maps), maps.mean().to_numpy(float), np.array(in_zone))


def localization_metrics(predictions: Sequence[RecordingPrediction]) -> dict[str, float]:
    """Accuracy per seizure recording and per patient, each beside that of a random channel."""
    levels = {
        "seizure": [[prediction] for prediction in predictions],
        "patient": list(by_subject(predictions).values()),
    }
    metrics = {}
    for level, groups in levels.items():
        maps = [found for group in groups if (found := mean_onset_map(group))]
        metrics[f"localization_{level}"] = defined_mean([found.hit for found in maps])
        metrics[f"localization_{level}_chance"] = defined_mean([found.chance for found in maps])
    return metrics


def _sites(channel: str) -> list[str]:
    """Its one or two electrodes, each under one spelling: T7 is T3."""
    return [electrode_name(part) or part for part in channel.split("-")]
