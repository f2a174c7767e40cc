"""How well probabilities match the labels of recordings that were not learned from."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int
from sklearn.metrics import cohen_kappa_score, f1_score, roc_auc_score

from bundl_jax.data.labels import INTERICTAL
from bundl_jax.evaluation.kaggle import competition_score

Probabilities = Float[np.ndarray, "windows classes"]


def window_scores(
    classes: Int[np.ndarray, "windows"],
    probabilities: Probabilities,
    offsets: Int[np.ndarray, "recordings+1"],
) -> dict[str, float]:
    """Of seizure, early or not, against the rest, at a threshold of 0.5. NaN where undefined.

    For `clip_kappa`, a recording holds a seizure if any of its windows does.
    """
    truth, seizure = classes != INTERICTAL, probabilities[:, INTERICTAL + 1 :].sum(1)
    said = seizure >= 0.5
    scores = {
        "f1": f1_score(truth, said) if truth.any() else math.nan,
        "auroc": roc_auc_score(truth, seizure) if 0 < truth.mean() < 1 else math.nan,
        "kappa": _kappa(truth, said),
        "clip_kappa": _kappa(*(np.logical_or.reduceat(x, offsets[:-1]) for x in (truth, said))),
    }
    if probabilities.shape[1] == 3:
        scores["competition_score"] = competition_score(classes, probabilities)
    return {name: float(value) for name, value in scores.items()}


def score_columns(classes: int) -> list[str]:
    names = ["f1", "auroc", "kappa", "clip_kappa", *["competition_score"] * (classes == 3)]
    return [*names, *(f"{name}_unseen" for name in names)]


def _kappa(truth: Bool[np.ndarray, "n"], said: Bool[np.ndarray, "n"]) -> float:
    return cohen_kappa_score(truth, said) if len(np.union1d(truth, said)) == 2 else math.nan
