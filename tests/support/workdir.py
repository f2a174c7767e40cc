"""A workdir like a run's, from made-up predictions and without any training."""

import itertools

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import entr, expit

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.data.recording import Event
from bundl_jax.data.tables import write_table
from bundl_jax.evaluation.metrics import score_predictions
from bundl_jax.evaluation.predictions import RecordingPrediction, save_predictions
from bundl_jax.evaluation.threshold import choose_threshold
from bundl_jax.storage import stable_seed, write_json

SMOOTHING_S = 5.0
RATES = (1e-3, 1e-2)


def grid(models=("cnn",), methods=("cel", "bundl"), noises=("over_0.3",)):
    return [
        {"model": model, "method": method, "noise": noise}
        for model, noise, method in itertools.product(models, noises, methods)
    ]


def made_up_prediction(subject, cell, *, clean=True, maps=False):
    """Ten minutes with one over-marked seizure. `cel` follows the marks; the rest, the truth."""
    person = np.random.default_rng(stable_seed(subject))
    onset_s, zone = int(person.integers(160, 300)), person.integers(len(ELECTRODES))
    truth = Event(onset_s, onset_s + int(person.integers(90, 120)))
    given = Event(truth.onset_s - 20, truth.offset_s + 15)
    followed = given if cell["method"] == "cel" else truth
    rng = np.random.default_rng(stable_seed(subject, cell))
    seconds = np.arange(600)
    inside = (seconds >= followed.onset_s) & (seconds < followed.offset_s)
    logits = gaussian_filter1d(np.where(inside, 3.0, -4.0) + rng.normal(0, 4, 600), 2)
    probability = expit(logits).astype(np.float32)
    return RecordingPrediction(
        name=f"{subject}_run0",
        subject=subject,
        duration_s=600.0,
        window_s=1.0,
        step_s=1.0,
        probability=probability,
        mc_probability=probability,
        uncertainty=(entr(probability) + entr(1 - probability)) / np.log(2),
        events=(given,),
        clean_events=(truth,) if clean else None,
        channels=ELECTRODES,
        onset_channels=(ELECTRODES[zone],),
        onset_map=0.5 * (rng.random(19) + 0.7 * np.eye(19)[zone]) if maps else None,
    )


def make_workdir(
    workdir, cells=None, *, folds=3, repeats=1, diverged=(), subject="sim", **prediction_options
):
    """`diverged` holds (index of the cell, fold). A cell's id is `cell<index>`."""
    results, history, costs = [], [], []
    for index, cell in enumerate(cells or grid()):
        for repeat, fold in itertools.product(range(repeats), range(folds)):
            lane = {"cell": f"cell{index}", "repeat": repeat, "fold": fold}
            failed = (index, fold) in diverged
            subjects = [f"{subject}{(2 * fold + repeat + k) % (2 * folds):02}" for k in range(2)]
            row = {"cell": lane["cell"], **cell, **lane, "status": "diverged" if failed else "ok"}
            if not failed:
                row |= _scored_fold(workdir, lane, cell, subjects, prediction_options)
            results.append(row | {"test_subjects": ";".join(subjects)})
            history += _history(lane, failed)
        flops = {"inference_flops": 2e9, "step_flops": 7e9, "textbook_step_flops": 26e9}
        protocol = {"protocol_tflops": 1.5, "textbook_protocol_tflops": 5.5}
        costs.append({"cell": f"cell{index}", "parameters": 12345, **flops, **protocol})
    for name, rows in {"results": results, "history": history, "costs": costs}.items():
        write_table(workdir / f"{name}.csv", pd.DataFrame(rows))
    config = {
        "seed": 0,
        "data": {"dataset": "simulated"},
        "cv": {"folds": folds, "repeats": repeats},
        "evaluation": {"smoothing_s": SMOOTHING_S, "max_fpr_min_per_h": 3.0},
    }
    content = {"format_version": 1, "config": config, "packages": {"numpy": np.__version__}}
    write_json(workdir / "config.json", content)
    return workdir


def _scored_fold(workdir, lane, cell, subjects, options):
    validation = [made_up_prediction(f"validation{lane['fold']}", cell)]
    threshold, flagged = choose_threshold(validation, smoothing_s=SMOOTHING_S)
    predictions = [made_up_prediction(subject, cell, **options) for subject in subjects]
    path = "predictions/{cell}-{repeat}-{fold}.npz".format(**lane)
    save_predictions(workdir / path, predictions)
    return {
        "learning_rate": RATES[0],
        "validation_loss": 0.2,
        "threshold": threshold,
        "threshold_flagged": flagged,
        **score_predictions(predictions, threshold=threshold, smoothing_s=SMOOTHING_S),
        "predictions_path": path,
    }


def _history(lane, failed):
    rows = []
    for stage, rate in [("pretrain", 5e-3), *(("train", rate) for rate in RATES)]:
        shared = stage == "pretrain"
        rng = np.random.default_rng(stable_seed(lane["fold"] if shared else lane, rate))
        broken = failed and not shared
        for epoch in range(1, 2 if broken else 6):
            losses = np.nan if broken else 0.15 + 0.4 / epoch
            train, validation = losses * rng.uniform([0.8, 1.0], [1.0, 1.2])
            step = {"stage": stage, "learning_rate": rate, "epoch": epoch, "diverged": broken}
            rows.append(lane | step | {"train_loss": train, "validation_loss": validation})
    return rows
