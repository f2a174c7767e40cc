"""From settings to recordings, their splits, and their labelled windows."""

import functools
import logging
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np

from bundl_jax.data.batches import Labelling, WindowStore, label_windows
from bundl_jax.data.cache import prepare
from bundl_jax.data.datasets import DATASETS, ReadOptions, read_corpus
from bundl_jax.data.labels import merge_raters, undisputed_windows
from bundl_jax.data.montages import MONTAGES, check_transfer
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Corpus, Recording
from bundl_jax.data.selection import select
from bundl_jax.data.signals import IMPLAUSIBLE_AMPLITUDE
from bundl_jax.data.splits import Split, make_splits
from bundl_jax.errors import UserError, require_choice
from bundl_jax.simulation.corpus import simulate_corpus
from bundl_jax.simulation.intracranial import simulate_intracranial
from bundl_jax.simulation.label_noise import add_label_noise
from bundl_jax.storage import fingerprint
from bundl_jax.sweep.configs.base import SIMULATED
from bundl_jax.sweep.settings import Settings, section

logger = logging.getLogger(__name__)


_WARNINGS_AT_EACH_END = 6


class Data:
    """One corpus under one preprocessing. Annotations are read at once, signals on first use.

    Args:
        part: The config section that names the corpus: `data`, or `external`.
    """

    def __init__(self, settings: Settings, part: str = "data") -> None:
        self.settings = settings
        self.preprocessing = Preprocessing(**section(settings, "preprocessing"))
        corpus = _read(settings, part)
        self.name, self.recordings = corpus.name, corpus.recordings
        _warn(corpus.warnings)
        self._opinions = [merge_raters(r, settings["data.raters"]) for r in self.recordings]
        self._labellings: dict[tuple[str, float], Labelling] = {}

    @functools.cached_property
    def fingerprint(self) -> str:
        """Changes with the recordings that there are, and with their labels."""
        return fingerprint(
            [
                (r.name, r.subject, r.duration_s, r.onset_channels, [asdict(e) for e in r.events])
                for r in self.recordings
            ]
        )

    def splits(self, settings: Settings) -> list[Split]:
        return make_splits(self.recordings, seed=settings["seed"], **section(settings, "cv"))

    def count_windows(self, subjects: Sequence[str] | None = None) -> int:
        chosen = [r for r in self.recordings if subjects is None or r.subject in subjects]
        return sum(self.preprocessing.count_windows(r.duration_s) for r in chosen)

    @functools.cached_property
    def store(self) -> WindowStore:
        cache_dir = Path(self.settings["data.cache_dir"])
        prepared = prepare(self.recordings, self.preprocessing, cache_dir)
        found = [f"{p.recording.name}: {text}" for p in prepared for text in p.warnings]
        # A wrong scale goes first, so that abridging does not hide it.
        _warn(sorted(found, key=lambda warning: IMPLAUSIBLE_AMPLITUDE not in warning))
        if not self.count_windows():
            raise UserError("No recording is as long as preprocessing.window_s; shorten it.")
        return WindowStore(prepared)

    def labelled(self, noise: str) -> list[Recording]:
        """The recordings with the one opinion that is trained on."""
        return [add_label_noise(r, noise, self.settings["seed"]) for r in self._opinions]

    def labelling(self, noise: str, margin_s: float) -> Labelling:
        if (noise, margin_s) not in self._labellings:
            self._labellings[noise, margin_s] = label_windows(
                self.store, self.labelled(noise), margin_s, self._scored
            )
        return self._labellings[noise, margin_s]

    @functools.cached_property
    def _scored(self) -> np.ndarray:
        if not self.settings["data.undisputed_only"]:
            return np.ones(len(self.store), bool)
        timing = self.preprocessing.window_s, self.preprocessing.step_s
        return np.concatenate(
            [undisputed_windows(p.recording, p.n_windows, *timing) for p in self.store.prepared]
        )


def _read(settings: Settings, part: str) -> Corpus:
    own = section(settings, part)
    dataset, seed = own["dataset"], settings["seed"]
    require_choice(f"{part}.dataset", dataset, [*DATASETS, *SIMULATED * (part == "data")])
    if dataset in SIMULATED and own["root"]:
        raise UserError("data.root is set, but this config simulates its EEG. Use a corpus's.")
    if dataset == "simulated_intracranial":
        size = {k: own[k] for k in ("subjects", "recordings_per_subject", "duration_s")}
        corpus = simulate_intracranial(seed=seed, **size)
    elif dataset == "simulated":
        corpus = simulate_corpus(
            own["subjects"],
            seed=seed,
            cache_dir=Path(own["cache_dir"]),
            **{k: own[k] for k in ("snr", "recordings_per_subject", "duration_s", "forward")},
        )
    else:
        entry = DATASETS[dataset]
        if not own["root"]:
            source = f" It is published at {entry.published_at}" if entry.published_at else ""
            raise UserError(
                f"Where is the {dataset} data? Set --config.{part}.root=DIR, or put it in "
                f"$BUNDL_DATA/{dataset}.{source}"
            )
        montage = settings["preprocessing.montage"]
        # Whether other montages fit is up to the files, which say so when they are opened.
        if part == "external" and montage in MONTAGES:
            check_transfer(montage, entry.montage)
        options = {f.name: own[f.name] for f in fields(ReadOptions) if f.name in own}
        corpus = read_corpus(Path(own["root"]), dataset, ReadOptions(**options))
    return select(corpus, seizure_free=own["seizure_free"], crop_s=own["crop_s"], seed=seed)


def _warn(warnings: Sequence[str]) -> None:
    """A long list keeps both ends; what was left out of training is said last."""
    shown, hidden = list(warnings), len(warnings) - 2 * _WARNINGS_AT_EACH_END
    if hidden > 1:
        gap = f"... {hidden} more; `bundl inspect --scan` lists those about the files."
        shown[_WARNINGS_AT_EACH_END:-_WARNINGS_AT_EACH_END] = [gap]
    for warning in shown:
        logger.warning("%s", warning)
