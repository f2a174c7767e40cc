"""Scores `bundl audit` on planted label errors, beside cleanlab on the same probabilities.

    pip install ".[benchmark]"
    python -m scripts.audit_benchmark WORKDIR    # of a run with injected noise

A window is flagged if the audit's proposed events give it another label, or cleanlab calls it an
issue; audit_events.py scores whole seizures and their ends. Intervals resample subjects.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bundl_jax.annotation.audit import audit
from bundl_jax.data.labels import join_events
from bundl_jax.data.recording import Event
from bundl_jax.data.window_spectra import Spectra
from bundl_jax.evaluation.predictions import RecordingPrediction
from bundl_jax.sweep.audit import labelled_recordings, out_of_fold_predictions, recording_spectra
from bundl_jax.sweep.fields import read_fields
from bundl_jax.sweep.grid import expand
from bundl_jax.workdir import Workdir
from scripts.audit_events import event_scores, tally_events
from scripts.subject_bootstrap import intervals, resample, tally_each

# Its default, and its plainest: every window where the network disagrees.
CLEANLAB_FILTERS = {"cleanlab": "prune_by_noise_rate", "disagreement": "predicted_neq_given"}


def cleanlab_flags(predictions: Sequence[RecordingPrediction], rule: str) -> dict[str, np.ndarray]:
    from cleanlab.filter import find_label_issues

    labels = np.concatenate([p.labels(p.events) >= 0.5 for p in predictions]).astype(int)
    seizure = np.concatenate([p.probability for p in predictions]).astype(float)
    flags = find_label_issues(labels, np.stack([1 - seizure, seizure], 1), filter_by=rule, n_jobs=1)
    parts = np.split(flags, np.cumsum([len(p.probability) for p in predictions])[:-1])
    return {p.name: part for p, part in zip(predictions, parts, strict=True)}


def boundary_errors_s(
    truth: Sequence[Event], given: Sequence[Event], proposed: Sequence[Event]
) -> dict[str, float]:
    """Summed over both ends of the marked seizures. One that the audit drops costs its length."""

    def error_s(seizure: Event, events: Sequence[Event]) -> float | None:
        marks = [
            e
            for e in join_events(events)
            if e.onset_s < seizure.offset_s and e.offset_s > seizure.onset_s
        ]
        if not marks:
            return None
        return abs(marks[0].onset_s - seizure.onset_s) + abs(marks[-1].offset_s - seizure.offset_s)

    sums = {"ends": 0.0, "given_s": 0.0, "proposed_s": 0.0}
    for seizure in truth:
        if (before_s := error_s(seizure, given)) is not None:
            after_s = error_s(seizure, proposed)
            sums["ends"] += 2
            sums["given_s"] += before_s
            sums["proposed_s"] += seizure.duration_s if after_s is None else after_s
    return sums


def benchmark(
    predictions: Sequence[RecordingPrediction], spectra: Mapping[str, Spectra] | None = None
) -> pd.DataFrame:
    audited = audit(predictions, spectra=spectra)
    proposed = audited.proposed
    flags = {name: cleanlab_flags(predictions, rule) for name, rule in CLEANLAB_FILTERS.items()}

    def differs(p: RecordingPrediction, events: Sequence[Event]) -> np.ndarray:
        return (p.labels(events) >= 0.5) != (p.labels(p.events) >= 0.5)

    flags["audit"] = {p.name: differs(p, proposed[p.name]) for p in predictions}

    def tally(p: RecordingPrediction) -> dict[str, float]:
        wrong = differs(p, p.reference_events)
        return {
            "windows": len(wrong),
            "wrong": wrong.sum(),
            **{f"{name}_flagged": found[p.name].sum() for name, found in flags.items()},
            **{f"{name}_hits": (found[p.name] & wrong).sum() for name, found in flags.items()},
            **boundary_errors_s(p.reference_events, p.events, proposed[p.name]),
            **tally_events(p, audited, flags["cleanlab"][p.name]),
        }

    sums = resample(tally_each(predictions, tally))
    scores = {f"{side}_error_s": sums[f"{side}_s"] / sums["ends"] for side in ("given", "proposed")}
    for name in flags:
        scores[f"{name}_flagged"] = sums[f"{name}_flagged"] / sums["windows"]
        scores[f"{name}_precision"] = sums[f"{name}_hits"] / sums[f"{name}_flagged"]
        scores[f"{name}_recall"] = sums[f"{name}_hits"] / sums["wrong"]
    for score in ("precision", "recall"):
        scores[f"{score}_gain"] = scores[f"audit_{score}"] - scores[f"cleanlab_{score}"]
    return intervals(pd.DataFrame(scores | event_scores(sums)))


def audit_table(workdir: Path) -> pd.DataFrame:
    tables = {}
    for cell in expand(read_fields(Workdir(workdir))):
        if not cell.uses_clean_labels:
            predictions = out_of_fold_predictions(Workdir(workdir), cell)
            spectra = recording_spectra(cell, labelled_recordings(cell, predictions))
            tables[cell.id] = benchmark(predictions, spectra)
    return pd.concat(tables, names=["cell"]).reset_index("cell")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workdir", type=Path)
    print(audit_table(parser.parse_args().workdir).to_string(index=False, float_format="%.3f"))
