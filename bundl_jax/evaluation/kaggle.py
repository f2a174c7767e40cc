"""The score of Kaggle's 2014 seizure detection challenge."""

import math

import numpy as np
from jaxtyping import Float, Int
from sklearn.metrics import roc_auc_score

from bundl_jax.data.labels import EARLY_ICTAL, ICTAL, INTERICTAL
from bundl_jax.errors import require


def competition_score(
    classes: Int[np.ndarray, "windows"], probabilities: Float[np.ndarray, "windows 3"]
) -> float:
    """The mean of two AUCs over all windows: seizure (early or not), and early seizure.

    NaN without interictal or without early windows.

    Args:
        classes: As `window_classes` gives them.
        probabilities: Of interictal, ictal and early ictal, in that order.
    """
    classes, probabilities = np.asarray(classes), np.asarray(probabilities, float)
    shape, found = probabilities.shape, set(np.unique(classes).tolist())
    fits = classes.ndim == 1 and shape == (len(classes), 3)
    require(
        fits, "The shape of probabilities", shape, f"({classes.size}, 3), a row per class label"
    )
    require(
        found <= {INTERICTAL, ICTAL, EARLY_ICTAL}, "The set of classes", found, "within 0, 1, 2"
    )
    if not {INTERICTAL, EARLY_ICTAL} <= found:
        return math.nan
    early = probabilities[:, EARLY_ICTAL]
    seizure_auc = roc_auc_score(classes != INTERICTAL, probabilities[:, ICTAL] + early)
    return float((seizure_auc + roc_auc_score(classes == EARLY_ICTAL, early)) / 2)
