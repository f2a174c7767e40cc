"""`train.start_from`: the weights that a fold's first lanes start from."""

import functools
import hashlib
import logging
from abc import ABC, abstractmethod
from dataclasses import fields, replace
from pathlib import Path

import jax
import numpy as np

from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError
from bundl_jax.inference.origin import Cohort, read_cohorts
from bundl_jax.inference.saved_model import SavedModel, load_model
from bundl_jax.models import Architecture
from bundl_jax.models.base import Variables
from bundl_jax.reporting.study import read_results
from bundl_jax.simulation import SIMULATED
from bundl_jax.sweep.corpus import Data
from bundl_jax.sweep.fields import read_fields
from bundl_jax.sweep.grid import Cell, expand
from bundl_jax.workdir import Workdir

logger = logging.getLogger(__name__)

# Under other values of these, the network still sees the same kind of window.
_MAY_DIFFER = ("montage", "normalize", "overlap_s", "interpolate")


class Start(ABC):
    """A saved model, which need not exist until `prepare` has been called."""

    folder: Path

    @abstractmethod
    def prepare(self) -> None:
        """Called on one host, while the workdir is claimed."""

    @abstractmethod
    def describe(self) -> str:
        """For `--dry_run`."""

    @functools.cached_property
    def model(self) -> SavedModel:
        try:
            return load_model(self.folder)
        except UserError as error:
            raise UserError(f"train.start_from: {error}") from None

    @functools.cached_property
    def cohorts(self) -> tuple[Cohort, ...]:
        return read_cohorts(self.model.origin)

    @functools.cached_property
    def digest(self) -> str:
        content = hashlib.sha256()
        for path, leaf in jax.tree.leaves_with_path(self.variables()):
            content.update(jax.tree_util.keystr(path).encode() + np.asarray(leaf).tobytes())
        return content.hexdigest()[:16]

    def variables(self) -> Variables:
        """Without an onset-zone head, which localization trains anew."""
        wanted = replace(self.model.architecture, localize=False).shapes()
        stored = self.model.variables
        return {kind: {name: stored[kind][name] for name in wanted[kind]} for kind in wanted}


class SavedStart(Start):
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if "seen" not in self.model.origin:
            self.cohorts = (_cohort_from_workdir(folder, self.model) or self.cohorts[0],)
        if any(c.subjects is None and not c.is_simulated for c in self.cohorts):
            logger.warning(
                "%s does not record all the subjects that it has seen. If some are in this corpus, "
                "their scores will be too good.",
                folder,
            )

    def prepare(self) -> None:
        """It exists already."""

    def describe(self) -> str:
        datasets = ", ".join(dict.fromkeys(cohort.dataset for cohort in self.cohorts))
        return f"{self.folder}, which has seen data of: {datasets}"

    def check_fits(self, cell: Cell) -> None:
        theirs, ours = self.model.architecture, cell.architecture
        problem = f"train.start_from is {self.folder}, whose"
        if theirs.name != ours.name:
            raise UserError(
                f"{problem} network is {theirs.name}, not {ours.name}. "
                f"Set grid.model={theirs.name}."
            )
        if needed := _needed_preprocessing(self.model.preprocessing, cell.preprocessing):
            raise UserError(f"{problem} preprocessing differs. Set {', '.join(needed)}.")
        if _shapes(theirs) != _shapes(ours):
            raise UserError(
                f"{problem} weights are for {len(theirs.channels)} channels, and do not fit "
                f"these {len(ours.channels)}. "
                f"Set preprocessing.montage={self.model.preprocessing.montage}."
            )

    def check_unseen(self, tested: Cohort) -> None:
        if seen := {name for cohort in self.cohorts for name in cohort.shared_subjects(tested)}:
            self._refuse(seen, "If they are other people of the same names, rename them.")

    def check_unseen_signals(self, data: Data, tested: Cohort) -> None:
        """Finds the same files under other names."""
        known = {digest for cohort in self.cohorts for digest in cohort.signals}
        seen = {r.subject for r in data.recordings if data.signal_digests[r.name] in known}
        if seen := seen & set(tested.subjects or ()):
            self._refuse(seen, "It knows their recordings under other names.")

    def _refuse(self, subjects: set[str], remark: str) -> None:
        raise UserError(
            f"train.start_from is {self.folder}, which has seen the test subjects "
            f"{name_a_few(sorted(subjects))}, so their scores would be too good. Leave them out "
            f"of the corpus, or start from another model. {remark}"
        )


def cohort_of(data: Data, subjects: list[str]) -> Cohort:
    return Cohort(data.name, tuple(sorted(subjects)), data.simulator_seed)


def _needed_preprocessing(theirs: Preprocessing, ours: Preprocessing) -> list[str]:
    names = [field.name for field in fields(theirs) if field.name not in _MAY_DIFFER]
    if "none" in (theirs.normalize, ours.normalize):
        names.append("normalize")
    differing = [name for name in names if getattr(theirs, name) != getattr(ours, name)]
    return [f"preprocessing.{name}={getattr(theirs, name)}" for name in differing]


def _shapes(architecture: Architecture) -> Variables:
    return jax.tree.map(np.shape, replace(architecture, localize=False).shapes())


def _cohort_from_workdir(folder: Path, model: SavedModel) -> Cohort | None:
    """For a model without the record: everyone of its run but its own test subjects."""
    if not (workdir := Workdir.of_model(folder)):
        return None
    try:
        cell = next(c for c in expand(read_fields(workdir)) if c.id == model.origin.get("cell"))
        settings = cell.settings
        if settings.cv.scheme == "corpus" or not workdir.table("results").exists():
            splits = {
                f"repeat{split.repeat}-fold{split.fold}": (*split.train, *split.validation)
                for split in Data(settings).splits(settings)
            }
            seen = set(splits[model.origin["fold"]])
        else:
            rows = read_results(workdir).folds
            tested = {
                f"repeat{row.repeat}-fold{row.fold}": set(row.test_subjects.split(";"))
                for row in rows[rows["cell"] == cell.id].itertuples()
            }
            seen = set().union(*tested.values()) - tested[model.origin["fold"]]
    except (UserError, KeyError, StopIteration):
        return None
    dataset = settings.data.dataset
    return Cohort(dataset, tuple(sorted(seen)), settings.seed if dataset in SIMULATED else None)
