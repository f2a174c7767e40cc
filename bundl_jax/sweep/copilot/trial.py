"""One seed of the experiment: its split, its pretrained backbone, and its folder."""

import functools
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float32, Int

from bundl_jax.annotation.active import Head, Pool, predict_head
from bundl_jax.annotation.swav import Backbone, embed, load_backbone, pretrain, train_supervised
from bundl_jax.data.batches import WindowStore
from bundl_jax.data.labels import ICTAL, window_classes
from bundl_jax.errors import UserError
from bundl_jax.storage import PARTIAL_PREFIX, stable_seed
from bundl_jax.sweep.copilot.pretrained import Pretrained
from bundl_jax.sweep.copilot.protocol import Protocol
from bundl_jax.sweep.copilot.scores import Probabilities, window_scores
from bundl_jax.sweep.copilot.split import split_recordings
from bundl_jax.sweep.corpus import Data
from bundl_jax.workdir import SPECTRAL, Workdir

# By part: `pool`, `test` and perhaps `unseen`.
Features = Mapping[str, Float32[np.ndarray, "windows features"]]
Labelled = Bool[np.ndarray, "pool_windows"]


class Part(NamedTuple):
    """Recordings in a store of their own, so that training cannot reach the others."""

    store: WindowStore
    classes: Int[np.ndarray, "windows"]


class Trial:
    """Building one reads no signal and writes nothing.

    Attributes:
        seed: As the grid names it.
        draws: The seed that is drawn from, which depends on the config's `seed` too.
        split: By part, positions among the corpus's recordings.
        pretrained: The `spectral` network, if it is the backbone or the guide.
    """

    def __init__(
        self,
        protocol: Protocol,
        data: Data,
        seed: int,
        workdir: Workdir,
        pretrained: Pretrained | None = None,
    ) -> None:
        self.protocol, self.data, self.seed = protocol, data, seed
        self.pretrained = pretrained or (
            Pretrained(data, workdir) if protocol.uses_spectral else None
        )
        self.draws = stable_seed("copilot", protocol.root_seed, seed)
        self.folder = workdir.trial(seed)
        self.recordings = data.labelled("none")
        self._counts = [data.preprocessing.count_windows(r.duration_s) for r in self.recordings]
        # `Data.store` warns of each recording without a window.
        usable = np.flatnonzero(self._counts)
        if not usable.size:
            raise UserError("No recording is as long as preprocessing.window_s; shorten it.")
        shares = protocol.unseen_share, protocol.test_share
        split = split_recordings([self.recordings[i] for i in usable], *shares, self.draws)
        self.split = {name: usable[places].tolist() for name, places in split.items()}

    def count_windows(self, part: str) -> int:
        return sum(self._counts[index] for index in self.split[part])

    @functools.cached_property
    def parts(self) -> dict[str, Part]:
        timing = self.data.preprocessing.window_s, self.data.preprocessing.step_s
        parts = {}
        for name, chosen in self.split.items():
            classes = np.concatenate(
                [window_classes(self.recordings[i], self._counts[i], *timing) for i in chosen]
            )
            if self.protocol.classes == 2:
                classes = np.minimum(classes, ICTAL)
            parts[name] = Part(WindowStore([self.data.store.prepared[i] for i in chosen]), classes)
        return parts

    @functools.cached_property
    def backbone(self) -> Backbone:
        """Pretrained on the pool alone."""
        store, folder = self.parts["pool"].store, self.folder / "swav"
        if (folder / "backbone").exists():
            # `pretrain` would lock the folder, which other hosts are reading too.
            return load_backbone(folder / "backbone")
        return pretrain(store, range(len(store.prepared)), self.protocol.swav, self.draws, folder)

    @functools.cached_property
    def features(self) -> Features:
        """The pretrained backbone's."""
        if self.pretrained and self.protocol.backbone == SPECTRAL:
            return self.by_part(self.pretrained.features)
        return self._embed(self.backbone, self.data.settings.data.cache_dir)

    @functools.cached_property
    def log_odds(self) -> dict[str, Float32[np.ndarray, "windows"]]:
        """By part, what the `spectral` network says before any label."""
        assert self.pretrained is not None
        return self.by_part([features[:, 0] for features in self.pretrained.features])

    def by_part(self, by_recording: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: np.concatenate([by_recording[index] for index in chosen])
            for name, chosen in self.split.items()
        }

    @contextmanager
    def features_once(self, backbone: Backbone) -> Iterator[Features]:
        """Of a backbone that is not needed again, and would only fill the cache."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=PARTIAL_PREFIX, dir=self.folder, ignore_cleanup_errors=True
        ) as scratch:
            yield self._embed(backbone, scratch)

    def train_on_labels(self, labelled: Labelled) -> Backbone:
        """From scratch, without pretraining."""
        protocol, (store, classes) = self.protocol, self.parts["pool"]
        windows = np.flatnonzero(labelled)
        steps = protocol.supervised_steps(len(windows))
        return train_supervised(
            store, windows, classes[windows], protocol.classes, protocol.swav, self.draws, steps
        )[0]

    def pool(self, features: Features, labelled: Labelled) -> Pool:
        """It holds no label that was not asked for."""
        store, classes = self.parts["pool"]
        targets = np.eye(self.protocol.classes, dtype=np.float32)[classes] * labelled[:, None]
        step_s, has_log_odds = store.preprocessing.step_s, self.protocol.backbone == SPECTRAL
        return Pool(features["pool"], store.offsets, targets, labelled, step_s, has_log_odds)

    def score(self, predict: Callable[[str], Probabilities]) -> dict[str, float]:
        """`predict` is given the name of each part but the pool."""
        scores: dict[str, float] = {}
        for name, suffix in (("test", ""), ("unseen", "_unseen")):
            if name in self.parts:
                store, classes = self.parts[name]
                found = window_scores(classes, predict(name), store.offsets)
                scores |= {column + suffix: value for column, value in found.items()}
        return scores

    def score_head(self, head: Head, features: Features) -> dict[str, float]:
        def predict(part: str) -> Probabilities:
            return predict_head(head, features[part], self.parts[part].store.offsets).probabilities

        return self.score(predict)

    def cost(self, labelled: Labelled) -> dict[str, float]:
        store, classes = self.parts["pool"]
        return {
            "labelled_s": float(labelled.sum() * store.preprocessing.step_s),
            "labelled_share": float(labelled.mean()),
            "labelled_seizure_share": float((classes[labelled] >= ICTAL).mean()),
        }

    def _embed(self, backbone: Backbone, cache_dir: str) -> Features:
        return {name: embed(backbone, part.store, cache_dir) for name, part in self.parts.items()}
