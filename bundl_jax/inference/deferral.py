"""The stretches of a detection that are better left to a reader."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bundl_jax.errors import require
from bundl_jax.evaluation.calibration import confidence_of
from bundl_jax.evaluation.events import smooth
from bundl_jax.inference.detection import Detection

MIN_CONFIDENCE = 0.9
# A reader takes in about this much at a glance, so a shorter gap saves them nothing.
JOIN_GAP_S = 10
LONGEST_S = 300


@dataclass(frozen=True)
class UncertainStretch:
    """Whole seconds of a recording, some or all of which are uncertain.

    Attributes:
        uncertain_s: How many of them.
        confidence, probability: Means over those seconds, after smoothing.
    """

    onset_s: int
    offset_s: int
    uncertain_s: int
    confidence: float
    probability: float

    @property
    def duration_s(self) -> int:
        return self.offset_s - self.onset_s

    @property
    def expected_error_s(self) -> float:
        """How many of the uncertain seconds a calibrated model has wrong."""
        return self.uncertain_s * (1 - self.confidence)


def check_min_confidence(min_confidence: float) -> None:
    require(0.5 <= min_confidence <= 1, "min_confidence", min_confidence, "between 0.5 and 1")


def uncertain_stretches(
    detection: Detection, min_confidence: float = MIN_CONFIDENCE
) -> list[UncertainStretch]:
    """Where the likelier class stays under `min_confidence`, by falling expected error.

    Gaps under `JOIN_GAP_S` are closed, and what is longer than `LONGEST_S` is cut into equal parts.
    """
    check_min_confidence(min_confidence)
    # Only the last seconds, which fill no window, can be NaN.
    scored = detection.probability[~np.isnan(detection.probability)]
    probability = smooth(scored, detection.smoothing_s, step_s=1.0)
    confidence = confidence_of(probability)
    uncertain = np.flatnonzero(confidence < min_confidence)
    if not len(uncertain):
        return []
    stretches = []
    for run in np.split(uncertain, np.flatnonzero(np.diff(uncertain) > JOIN_GAP_S) + 1):
        parts = math.ceil((run[-1] + 1 - run[0]) / LONGEST_S)
        for onset_s, offset_s in pairwise(np.linspace(run[0], run[-1] + 1, parts + 1).astype(int)):
            seconds = run[(onset_s <= run) & (run < offset_s)]
            means = float(confidence[seconds].mean()), float(probability[seconds].mean())
            stretches.append(UncertainStretch(int(onset_s), int(offset_s), len(seconds), *means))
    return sorted(stretches, key=lambda stretch: -stretch.expected_error_s)
