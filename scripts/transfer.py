"""Scores the models of a simulated run on real EEG, and on seizure-free simulation.

    python -m scripts.transfer runs/demo CHBMIT_DIR

The real EEG is scored whole, and cut into clips that are each predicted alone. Intervals resample
its subjects.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from bundl_jax.data.cache import PreparedRecording, prepare
from bundl_jax.data.datasets import read_corpus
from bundl_jax.data.labels import window_labels
from bundl_jax.evaluation.band_power import band_power
from bundl_jax.evaluation.events import detect_events
from bundl_jax.inference.saved_model import SavedModel, load_model
from bundl_jax.models.base import Detector, Signals, Variables
from bundl_jax.reporting.study import read_results
from bundl_jax.simulation.clinical.corpus import simulate_clinical
from bundl_jax.storage import default_cache_dir
from scripts.subject_bootstrap import intervals, resample

CLIPS_S = (10, 30, 120)
SEIZURE_FREE_HOURS = 12
# No run with a smaller seed has met these people.
_SEIZURE_FREE_SEED = 1000

Scores = list[Float[np.ndarray, "windows"]]


def pooled_auroc(scores: Scores, prepared: Sequence[PreparedRecording]) -> pd.Series:
    """As it is, and then for each resample of the subjects."""
    subjects, subject_of = np.unique([p.recording.subject for p in prepared], return_inverse=True)
    subject = np.repeat(subject_of, list(map(len, scores)))
    is_seizure = np.concatenate(
        [_labels(p)[: len(s)] for p, s in zip(prepared, scores, strict=True)]
    )
    score = np.concatenate(scores)
    # Each pair of subjects' share of the rank statistic, so that a resample is one product.
    wins = np.zeros((len(subjects), len(subjects)))
    for other in range(len(subjects)):
        background = np.sort(score[~is_seizure & (subject == other)])
        below = sum(np.searchsorted(background, score[is_seizure], s) for s in ("left", "right"))
        wins[:, other] = np.bincount(subject[is_seizure], below / 2, len(subjects))
    drawn = resample(pd.DataFrame(np.eye(len(subjects)))).to_numpy()
    seizure, background = (
        drawn @ np.bincount(subject, side, len(subjects)) for side in (is_seizure, ~is_seizure)
    )
    aurocs = (drawn @ wins * drawn).sum(1) / (seizure * background)
    return pd.Series(aurocs)


def in_clips(model: SavedModel, prepared: Sequence[PreparedRecording], clip_s: int) -> Scores:
    """What is left over at a recording's end is not scored."""
    length = round(clip_s / model.preprocessing.step_s)
    counts = [p.n_windows // length * length for p in prepared]
    signals = np.concatenate([p.windows(0, n) for p, n in zip(prepared, counts, strict=True)])
    clips = signals.reshape(-1, length, *signals.shape[1:])
    outputs = _apply(model.architecture.build(), model.variables, clips)
    return np.split(np.ravel(outputs), np.cumsum(counts)[:-1])


def false_alarms_per_h(model: SavedModel, prepared: Sequence[PreparedRecording]) -> float:
    settings, count = model.preprocessing, 0
    for one in prepared:
        events = detect_events(
            model.predict_windows(one, uncertainty=False).probability,
            model.threshold,
            smoothing_s=model.smoothing_s,
            window_s=settings.window_s,
            step_s=settings.step_s,
            duration_s=one.recording.duration_s,
        )
        count += len(events)
    return 3600 * count / sum(one.recording.duration_s for one in prepared)


def transfer_table(workdir: Path, root: Path) -> pd.DataFrame:
    """For each cell, the mean over its folds' models; `worst_` is of the worst of them."""
    folds, cache_dir = read_results(workdir).folds, default_cache_dir()
    models = {
        str(cell): [load_model(workdir / path) for path in rows["model_path"]]
        for cell, rows in folds.groupby("cell", sort=False)
    }
    preprocessing = next(iter(models.values()))[0].preprocessing
    seizure_free = simulate_clinical(
        SEIZURE_FREE_HOURS,
        seed=_SEIZURE_FREE_SEED,
        recordings_per_subject=(1, 1),
        duration_s=3600,
        seizure_free_share=1,
        cache_dir=cache_dir,
    )
    real, quiet = (
        prepare(corpus.recordings, preprocessing, cache_dir)
        for corpus in (read_corpus(root, "chbmit"), seizure_free)
    )
    untrained = pooled_auroc(list(map(band_power, real)), real)
    tables = {"band power": intervals(untrained.to_frame("auroc"))}
    for cell, own in models.items():
        whole = [
            pooled_auroc([m.predict_windows(p, uncertainty=False).probability for p in real], real)
            for m in own
        ]
        scores = {"auroc": sum(whole) / len(own), "worst_auroc": min(whole, key=lambda s: s[0])}
        scores["auroc_minus_band_power"] = scores["auroc"] - untrained
        for clip_s in CLIPS_S:
            clipped = [pooled_auroc(in_clips(m, real, clip_s), real) for m in own]
            scores[f"auroc_in_{clip_s}_s"] = sum(clipped) / len(own)
        alarms = [false_alarms_per_h(model, quiet) for model in own]
        counted = {"false_alarms_per_h": np.mean(alarms), "worst_false_alarms_per_h": max(alarms)}
        without_intervals = pd.DataFrame(counted.items(), columns=["metric", "mean"])
        tables[cell] = pd.concat([intervals(pd.DataFrame(scores)), without_intervals])
    return pd.concat(tables, names=["cell"]).reset_index("cell")


@jax.jit(static_argnums=0)
def _apply(
    network: Detector, variables: Variables, clips: Signals
) -> Float[jax.Array, "clips windows"]:
    outputs: Any = network.apply(variables, clips, np.ones(clips.shape[:2], bool), False)
    return outputs.probability


def _labels(prepared: PreparedRecording) -> Bool[np.ndarray, "windows"]:
    settings, events = prepared.preprocessing, prepared.recording.events
    return window_labels(events, prepared.n_windows, settings.window_s, settings.step_s) >= 0.5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workdir", type=Path)
    parser.add_argument("root", type=Path, help="real EEG in CHB-MIT's layout")
    args = parser.parse_args()
    print(transfer_table(args.workdir, args.root).to_string(index=False, float_format="%.3f"))
