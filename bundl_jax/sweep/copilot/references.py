"""What a seed gives besides its rounds. Each is one JSON file, with the rows of a table."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.manifold import TSNE
from sklearn.metrics import precision_recall_curve
from sklearn.preprocessing import scale

from bundl_jax.annotation.active import train_head
from bundl_jax.annotation.swav import fresh_backbone, linear_probe, train_supervised
from bundl_jax.data.labels import ICTAL, INTERICTAL
from bundl_jax.storage import read_json, write_json
from bundl_jax.sweep.copilot.trial import Features, Trial
from bundl_jax.workdir import SPECTRAL

logger = logging.getLogger(__name__)

Rows = list[dict[str, Any]]

_PLOTTED_PER_CLASS = 500
_PERPLEXITY = 30


def stored_rows(trial: Trial, name: str) -> Rows:
    """Computed unless an earlier run did."""
    path = trial.folder / f"{name}.json"
    if not path.exists():
        description, compute = _TABLES[name]
        logger.info("Seed %d: %s.", trial.seed, description)
        write_json(path, compute(trial))
    return read_json(path)


def _pretraining(trial: Trial) -> Rows:
    return [{"epoch": epoch, "loss": loss} for epoch, loss in enumerate(trial.backbone.losses, 1)]


def _reference(trial: Trial) -> Rows:
    everything = np.ones(trial.count_windows("pool"), bool)
    pool = trial.pool(trial.features, everything)
    head = train_head(pool, trial.protocol.reference_head, "random", trial.draws)
    return [trial.cost(everything) | trial.score_head(head, trial.features)]


def _baselines(trial: Trial) -> Rows:
    """Detectors that are not trained here. Band power gets the pool's best threshold."""
    assert trial.pretrained is not None
    power = trial.by_part(trial.pretrained.band_powers)
    is_seizure = trial.parts["pool"].classes != INTERICTAL
    precision, recall, thresholds = precision_recall_curve(is_seizure, power["pool"])
    best = thresholds[(precision * recall / np.maximum(precision + recall, 1e-12))[:-1].argmax()]
    detectors = {SPECTRAL: trial.log_odds, "band_power": {k: v - best for k, v in power.items()}}
    return [{"detector": name, **_scores_of(trial, said)} for name, said in detectors.items()]


def _scores_of(trial: Trial, log_odds: Mapping[str, np.ndarray]) -> dict[str, float]:
    background, seizure = np.eye(trial.protocol.classes)[[INTERICTAL, ICTAL]]

    def predict(part: str) -> np.ndarray:
        probability = expit(log_odds[part].astype(float))[:, None]
        return (1 - probability) * background + probability * seizure

    return trial.score(predict)


def _probe(trial: Trial) -> Rows:
    rows = [{"backbone": "swav", **_linear_scores(trial, trial.features)}]
    with trial.features_once(fresh_backbone(trial.protocol.swav, trial.draws)) as features:
        rows.append({"backbone": "untrained", **_linear_scores(trial, features)})
    return rows


def _supervised(trial: Trial) -> Rows:
    """Scored by the linear layer that it was trained with."""
    protocol, whole = trial.protocol, trial.data.store
    numbers = np.arange(len(whole))
    windows = {
        name: np.concatenate([numbers[whole.span(index)] for index in chosen])
        for name, chosen in trial.split.items()
    }
    labels = trial.parts["pool"].classes
    steps = protocol.supervised_steps(len(labels))
    _, predict = train_supervised(
        whole, windows["pool"], labels, protocol.classes, protocol.swav, trial.draws, steps
    )
    return [{"backbone": "supervised", **trial.score(lambda part: predict(windows[part]))}]


def _linear_scores(trial: Trial, features: Features) -> dict[str, float]:
    others = [name for name in features if name != "pool"]
    wanted, labels = (
        np.concatenate([features[name] for name in others]),
        trial.parts["pool"].classes,
    )
    # In one call, since each fits the probe.
    found = linear_probe(features["pool"], labels, wanted, trial.protocol.classes)
    by_part = dict(zip(others, np.split(found, [len(features[others[0]])]), strict=False))
    return trial.score(by_part.__getitem__)


def _embedding(trial: Trial) -> Rows:
    """t-SNE of as many windows of each class as allowed, so that rare seizures show."""
    rng, parts = np.random.default_rng(trial.draws), trial.parts
    classes = np.concatenate([part.classes for part in parts.values()])
    plotted = np.zeros(len(classes), bool)
    for label in np.unique(classes):
        plotted[rng.permutation(np.flatnonzero(classes == label))[:_PLOTTED_PER_CLASS]] = True
    rows: Rows = []
    points = []
    for name, (store, labels) in parts.items():
        windows, plotted = np.flatnonzero(plotted[: len(store)]), plotted[len(store) :]
        points.append(trial.features[name][windows])
        recordings = np.searchsorted(store.offsets, windows, side="right") - 1
        rows += [
            {"subject": store.prepared[index].recording.subject, "part": name, "class": int(label)}
            for index, label in zip(recordings, labels[windows], strict=True)
        ]
    tsne = TSNE(perplexity=min(_PERPLEXITY, len(rows) / 3), max_iter=500, random_state=trial.draws)
    places = tsne.fit_transform(scale(np.concatenate(points).astype(float))).astype(float).round(3)
    return [row | {"x": x, "y": y} for row, (x, y) in zip(rows, places.tolist(), strict=True)]


_TABLES: dict[str, tuple[str, Callable[[Trial], Rows]]] = {
    "pretraining": ("pretraining", _pretraining),
    "reference": ("the head on all labels", _reference),
    "baselines": ("the untrained baselines", _baselines),
    "probe": ("linear probes", _probe),
    "supervised": ("the supervised backbone", _supervised),
    "embedding": ("the embedding plot", _embedding),
}
