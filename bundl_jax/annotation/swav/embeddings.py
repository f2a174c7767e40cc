"""The features of every window under a frozen backbone, computed once and kept on disk."""

import functools
import hashlib
from dataclasses import asdict
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Float32

from bundl_jax.annotation.swav.backbone import Backbone, network
from bundl_jax.annotation.swav.settings import SwavSettings
from bundl_jax.annotation.swav.views import Windows, plain_images
from bundl_jax.annotation.swav.windows import describe_signals, map_windows, require_normalized
from bundl_jax.console import progress_bar
from bundl_jax.data.batches import WindowStore
from bundl_jax.locks import file_lock
from bundl_jax.models.base import Variables
from bundl_jax.storage import PARTIAL_PREFIX, atomic_path, fingerprint, remove

# Raise it whenever the same weights would give other features; it is part of every key.
FORMAT_VERSION = 1

_DTYPE = "<f4"


def embed(
    backbone: Backbone, store: WindowStore, cache_dir: str | Path
) -> Float32[np.ndarray, "corpus_windows features"]:
    """A read-only memory map. Other weights, signals or preprocessing have a file of their own."""
    require_normalized(store)
    path = Path(cache_dir) / "embeddings" / _key(backbone, store) / "embeddings.npy"
    shape = len(store), backbone.features
    if not _is_whole(path, shape):
        path.parent.mkdir(parents=True, exist_ok=True)
        with file_lock(path.with_name("lock")):
            if not _is_whole(path, shape):
                for left_by_a_kill in path.parent.glob(f"{PARTIAL_PREFIX}*"):
                    remove(left_by_a_kill)
                _write(path, backbone, store)
    return np.load(path, mmap_mode="r")


@functools.partial(jax.jit, static_argnums=0)
def features_of(
    settings: SwavSettings, variables: Variables, windows: Windows
) -> Float[Array, "batch features"]:
    images = plain_images(windows, settings.image_size)
    return jnp.asarray(network(settings).apply(variables, images))


def _write(path: Path, backbone: Backbone, store: WindowStore) -> None:
    settings = backbone.settings
    features = functools.partial(features_of, settings)
    windows = np.arange(len(store))
    header = {"descr": _DTYPE, "fortran_order": False, "shape": (len(store), backbone.features)}
    with atomic_path(path) as partial, partial.open("wb") as file, progress_bar() as bar:
        task = bar.add_task("Embedding", total=len(store))
        np.lib.format.write_array_header_1_0(file, header)
        for batch in map_windows(features, backbone.variables, store, windows, settings.batch_size):
            file.write(batch.astype(_DTYPE).tobytes())
            bar.advance(task, len(batch))


def _is_whole(path: Path, shape: tuple[int, int]) -> bool:
    try:
        return np.load(path, mmap_mode="r").shape == shape
    except (OSError, ValueError, EOFError):
        return False


def _key(backbone: Backbone, store: WindowStore) -> str:
    weights = hashlib.sha256()
    for leaf in jax.tree.leaves(backbone.variables):
        weights.update(np.ascontiguousarray(leaf).data)
    return fingerprint(
        [
            FORMAT_VERSION,
            [backbone.settings.backbone, backbone.settings.image_size, weights.hexdigest()],
            asdict(store.preprocessing),
            describe_signals(store, range(len(store.prepared))),
            # The cache's own name for each recording, which changes with its file.
            [prepared.entry.path.parent.name for prepared in store.prepared],
        ]
    )
