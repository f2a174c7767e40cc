"""Where a project stands. It changes nothing, and so needs no lock."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool

from bundl_jax.annotation.live.journal import head_folder, read_history, submissions
from bundl_jax.annotation.live.project import open_project
from bundl_jax.annotation.live.reviews import WindowLabels, label_windows, standing
from bundl_jax.annotation.live.rounds import THRESHOLD, Round, pending, read_rounds
from bundl_jax.annotation.live.sources import find_trouble
from bundl_jax.workdir import SPECTRAL

Flags = Bool[np.ndarray, "windows"]


def read_status(folder: Path) -> dict[str, Any]:
    """JSON content; docs/annotate.md explains each field."""
    project = open_project(folder)
    history, rounds = read_history(project), read_rounds(project)
    labels = label_windows(project, history)
    is_seizure = labels.seizure >= THRESHOLD
    goes_on = np.append(False, is_seizure[:-1])
    goes_on[project.offsets[:-1]] = False
    raters: dict[str, float] = defaultdict(float)
    for review in standing(history):
        raters[review.rater] += review.to_s - review.from_s
    head = "current" if head_folder(project, history).exists() else "stale"
    waiting, trouble = pending(rounds, labels), find_trouble(project)
    return {
        "recordings": len(project.files),
        "subjects": len({file.subject for file in project.files}),
        "montage": project.preprocessing.montage,
        "strategy": project.options.strategy,
        "backbone": SPECTRAL if project.has_detector else "swav",
        "guided": project.guide_path.exists(),
        "total_s": project.n_windows,
        "reviewed_s": int(labels.reviewed.sum()),
        "reviewed_share": float(labels.reviewed.mean()),
        "seizures": int((is_seizure & ~goes_on).sum()),
        "seizure_s": int(is_seizure.sum()),
        "disputed_s": int(labels.disputed.sum()),
        "raters": {rater: round(seconds, 2) for rater, seconds in sorted(raters.items())},
        "submissions": len(submissions(project)),
        "head": head if labels.has_both_classes else "none",
        "pending_page": str(waiting.page) if waiting else None,
        "rounds": list(_describe_rounds(rounds, labels)),
        "warnings": [trouble] if trouble else [],
    }


def _describe_rounds(rounds: Sequence[Round], labels: WindowLabels) -> Iterator[dict[str, Any]]:
    is_seizure = labels.seizure >= THRESHOLD
    # A "maybe", or a tie, proves the head neither right nor wrong.
    is_decided = labels.reviewed & (labels.seizure != THRESHOLD)
    before = None
    for one in rounds:
        asked, predictions = one.asked(), one.predictions()
        detected = None if predictions is None else predictions[0] >= THRESHOLD
        accuracy = f1 = stability = None
        if detected is not None and (scored := asked & is_decided).any():
            accuracy = float((detected[scored] == is_seizure[scored]).mean())
            f1 = _overlap(detected[scored], is_seizure[scored])
        if detected is not None and before is not None:
            stability = _overlap(detected, before)
        before = detected
        yield {
            "round": one.number,
            "chosen_by": list(dict.fromkeys(question.chosen_by for question in one.questions)),
            "asked_s": int(asked.sum()),
            "answered_s": int(labels.reviewed[asked].sum()),
            "seizure_s": int(is_seizure[asked].sum()),
            "accuracy": accuracy,
            "f1": f1,
            "stability": stability,
        }


def _overlap(a: Flags, b: Flags) -> float | None:
    """Dice's coefficient, which is F1 where one of the two is the truth."""
    total = int(a.sum() + b.sum())
    return 2 * int((a & b).sum()) / total if total else None
