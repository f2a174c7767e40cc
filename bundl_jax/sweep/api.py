"""Training from Python. docs/api.md has examples."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
from ml_collections import ConfigDict

from bundl_jax.data.datasets.files import natural_order
from bundl_jax.data.recording import Corpus, Recording
from bundl_jax.errors import UserError
from bundl_jax.inference.saved_model import SavedModel, load_model
from bundl_jax.reporting.result_tables import results_frame
from bundl_jax.sweep.cross_validation import Sweep
from bundl_jax.sweep.fields import fields_of
from bundl_jax.sweep.fitting import Fit
from bundl_jax.sweep.locations import open_workdir
from bundl_jax.sweep.settings import GIVEN_RECORDINGS, Fields
from bundl_jax.workdir import is_copilot, is_in_bucket

Recordings = Iterable[Recording] | Corpus | None


def cross_validate(recordings: Recordings, config: ConfigDict, workdir: str | Path) -> pd.DataFrame:
    """Trains and tests every cell of the config's grid, on folds of whole subjects.

    Calling it again resumes, or runs what the grid has gained.

    Args:
        recordings: From `bundl_jax.recording`, or a `Corpus`. None reads the config's own data.
        config: From `bundl_jax.get_config`.
        workdir: Receives the models, predictions, tables and report.

    Returns:
        The workdir's results.csv: a row for each cell, repeat and fold.

    Raises:
        UserError: A setting or recording is unusable, or the workdir holds other work.
    """
    fields, corpus = _inputs(recordings, config)
    with open_workdir(_location(workdir), fields) as folder:
        Sweep(fields, folder, corpus).run()
        return results_frame(folder.table("results"))


def fit(
    recordings: Recordings, config: ConfigDict, workdir: str | Path, *, cell: str = ""
) -> SavedModel:
    """Trains one model on all subjects, of whom `cv.validation_share` validate it.

    Args:
        recordings: As for `cross_validate`.
        config: From `bundl_jax.get_config`.
        workdir: Keeps the model in `models/<cell>/final`. It may be that of `cross_validate`.
        cell: A `cell` of results.csv, or a method or network; by default the grid's first.

    Returns:
        The model, for `bundl_jax.predict`. Its `save` writes it to another folder.
    """
    fields, corpus = _inputs(recordings, config)
    with open_workdir(_location(workdir), fields) as folder:
        return load_model(Fit(fields, folder, corpus, cell).run())


def _location(workdir: str | Path) -> str | Path:
    return workdir if is_in_bucket(workdir) else Path(workdir).expanduser()


def _inputs(recordings: Recordings, config: ConfigDict) -> tuple[Fields, Corpus | None]:
    fields = fields_of(config)
    if is_copilot(fields):
        raise UserError("The co-pilot experiment has no folds; run it with `bundl train`.")
    if recordings is None:
        return fields, None
    given = {"data.dataset": GIVEN_RECORDINGS, "data.root": ""}
    return {**fields, **given}, _as_corpus(recordings)


def _as_corpus(recordings: Iterable[Recording] | Corpus) -> Corpus:
    if isinstance(recordings, Corpus):
        corpus = recordings
    else:
        is_one = isinstance(recordings, str) or not isinstance(recordings, Iterable)
        corpus = Corpus(GIVEN_RECORDINGS, [recordings] if is_one else list(recordings))  # type: ignore[list-item]
    if not corpus.recordings:
        raise UserError("There are no recordings. Make each with bundl_jax.recording(...).")
    for item in corpus.recordings:
        if not isinstance(item, Recording):
            raise UserError(
                f"recordings holds a {type(item).__name__}. Make each with "
                "bundl_jax.recording(raw, subject=..., seizures=...)."
            )
    ((name, count),) = Counter(r.name for r in corpus.recordings).most_common(1)
    if count > 1:
        raise UserError(
            f"{count} recordings are named {name}. Give each once, or tell them apart by name=."
        )
    # In one order, so that the results do not depend on how a folder happened to be listed.
    ordered = sorted(corpus.recordings, key=lambda r: natural_order(r.name))
    return Corpus(corpus.name, ordered, corpus.warnings)
