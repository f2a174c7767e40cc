"""The workdir's CSV files, gathered from what all hosts left on disk."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bundl_jax.data.tables import write_table
from bundl_jax.storage import read_json
from bundl_jax.sweep.copilot.references import Rows, stored_rows
from bundl_jax.sweep.copilot.rounds import round_path
from bundl_jax.sweep.copilot.scores import score_columns
from bundl_jax.sweep.copilot.trial import Trial
from bundl_jax.workdir import Workdir

_COSTS = ("labelled_s", "labelled_share", "labelled_seizure_share")


def write_tables(workdir: Workdir, trials: Sequence[Trial]) -> None:
    """results.csv comes last, so that the others are there when it is."""
    protocol = trials[0].protocol
    scores = score_columns(protocol.classes)

    def write(name: str, rows: Rows, columns: Sequence[str] | None = None) -> None:
        write_table(workdir.table(name), pd.DataFrame(rows, columns=columns))

    def of_seeds(*names: str, among: Sequence[Trial] = trials) -> Rows:
        return [{"seed": t.seed, **row} for t in among for n in names for row in stored_rows(t, n)]

    results, spans = [], []
    for strategy in protocol.strategies:
        for trial in trials:
            for number in range(protocol.rounds + 1):
                where = {"strategy": strategy, "seed": trial.seed, "round": number}
                stored = read_json(round_path(trial, strategy, number))
                results.append(where | stored["row"])
                spans += [where | _span_row(trial, *span) for span in stored["spans"]]
    write("spans", spans)
    write("splits", [row for trial in trials for row in _split_rows(trial)])
    if protocol.backbone == "swav":
        write("pretraining", of_seeds("pretraining"))
    if protocol.has_probes:
        write("embedding", of_seeds("embedding", among=trials[:1]))
        write("probe", of_seeds("probe", "supervised"), ["backbone", "seed", *scores])
    if protocol.uses_spectral:
        write("baselines", of_seeds("baselines"), ["detector", "seed", *scores])
    write("reference", of_seeds("reference"), ["seed", *_COSTS, *scores])
    write("results", results, ["strategy", "seed", "round", *_COSTS, *scores])


def _span_row(trial: Trial, recording: int, start: int, stop: int) -> dict[str, Any]:
    step_s = trial.data.preprocessing.step_s
    name = trial.recordings[trial.split["pool"][recording]].name
    return {"recording": name, "onset_s": start * step_s, "offset_s": stop * step_s}


def _split_rows(trial: Trial) -> Iterator[dict[str, Any]]:
    for part, chosen in trial.split.items():
        for recording in (trial.recordings[index] for index in chosen):
            names = {"recording": recording.name, "subject": recording.subject}
            yield {"seed": trial.seed, **names, "part": part}
