"""Training a head on the labelled windows of a pool, with the unlabelled ones as context."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Int

from bundl_jax.annotation.active.head import Head
from bundl_jax.annotation.active.linear import fit_linear
from bundl_jax.annotation.active.pool import (
    Embeddings,
    Offsets,
    Pool,
    read_sequences,
    read_windows,
    recording_of,
)
from bundl_jax.annotation.active.settings import HeadSettings
from bundl_jax.annotation.active.stages import Waal
from bundl_jax.annotation.active.strategies import STRATEGIES
from bundl_jax.errors import UserError, look_up, require
from bundl_jax.methods.base import Batch, Tree
from bundl_jax.storage import stable_seed
from bundl_jax.training.step import Control, Program, Step, initial_state, variables_of

# So many windows, evenly spread over the pool, give each feature's mean and scale.
_STANDARDIZING_WINDOWS = 4096

# Rows of (start, stop): stretches of one recording that each fit into a sequence.
Pieces = Int[np.ndarray, "pieces 2"]


def train_head(pool: Pool, settings: HeadSettings, strategy: str, seed: int) -> Head:
    """Trains from scratch; a seed gives the same first weights whatever is labelled.

    `strategy` matters only where it trains a second network (`loss_prediction`, `waal`); all
    others give the same head. No shape depends on the labels, so later rounds compile nothing.
    """
    chosen = look_up("strategy", strategy, STRATEGIES)
    chosen.check_dropout(strategy, settings.dropout)
    chosen.check_network(strategy, settings.network)
    _check_labels(pool)
    length = min(settings.sequence_windows, int(np.diff(pool.offsets).max()))
    head = Head(settings, chosen.stage, pool.embeddings.shape[1], pool.targets.shape[1], length)
    if settings.network == "linear":
        variables = fit_linear(pool, _standard(pool.embeddings), settings.penalty)
        return replace(head, variables=variables)
    root = stable_seed("head", int(seed))
    variables, extra = head.first_weights(root)
    state = initial_state({**variables, "batch_stats": _standard(pool.embeddings)}, extra, {})

    step = _compiled(Program(head.architecture, head.stage))
    rate = np.asarray(settings.learning_rate, np.float32)
    state, loss = jax.device_put((state, 0.0))
    for number, batch in enumerate(_batches(pool, head, np.random.default_rng(root))):
        # The next batch is read while a step runs, but batches do not pile up.
        jax.block_until_ready(loss)
        control = Control(np.uint32(root), np.array([0, number], np.int32), rate)  # type: ignore[arg-type]
        state, loss = step(state, batch, control)
    if not np.isfinite(loss):
        raise UserError(f"The head's loss became {loss}; lower head.learning_rate from {rate:g}.")
    state = jax.device_get(state)
    return replace(head, variables=variables_of(state), extra=state["params"]["extra"])


@functools.cache
def _compiled(program: Program) -> Step:
    return jax.jit(program.train_step)


def _check_labels(pool: Pool) -> None:
    windows = np.flatnonzero(pool.labelled)
    if not windows.size:
        raise UserError("No window is labelled yet; query without a head, and label those spans.")
    targets = pool.targets[windows]
    valid = (targets >= 0).all(1) & np.isclose(targets.sum(1), 1, atol=1e-3)
    first = windows[valid.argmin()]
    found = pool.targets[first].tolist()
    require(bool(valid.all()), f"The target of window {first}", found, "shares that sum to 1")


def _standard(embeddings: Embeddings) -> Tree:
    count = min(len(embeddings), _STANDARDIZING_WINDOWS)
    sample = read_windows(embeddings, np.linspace(0, len(embeddings) - 1, count).astype(int))
    variance = sample.var(0)
    # A feature that hardly varies in the sample must not explode elsewhere.
    scale = np.sqrt(variance + (0.01 * variance.mean() or 1))
    return {"mean": sample.mean(0), "scale": scale.astype(np.float32)}


def _batches(pool: Pool, head: Head, rng: np.random.Generator) -> Iterator[Batch]:
    """Each pass counts every labelled window once, at a random place in its sequence."""
    settings, length = head.settings, head.sequence_windows
    size = settings.batch_size
    labelled = _pieces(np.flatnonzero(pool.labelled), pool.offsets, length)
    steps = settings.steps(len(labelled))
    passes = [rng.permutation(len(labelled)) for _ in range(steps * size // len(labelled) + 1)]
    chosen = labelled[np.concatenate(passes)[: steps * size].reshape(steps, size)]
    if isinstance(head.stage, Waal):
        everything = _pieces(np.arange(len(pool.labelled)), pool.offsets, length)
        chosen = np.concatenate([chosen, rng.choice(everything, (steps, size))], axis=1)

    for number, pieces in enumerate(chosen):
        first, stop = pieces.T
        recording = recording_of(pool.offsets, first)
        begin, end = pool.offsets[recording], pool.offsets[recording + 1]
        earliest, latest = np.maximum(begin, stop - length), np.clip(end - length, begin, first)
        starts = rng.integers(earliest, latest, endpoint=True)
        signals, mask, place = read_sequences(pool.embeddings, starts, end, length)
        counted = mask & pool.labelled[place] & (first[:, None] <= place) & (place < stop[:, None])
        counted[size:] = False
        labels = np.zeros((*mask.shape, head.classes), np.float32)
        labels[counted] = pool.targets[place[counted]]
        fields: Tree = {
            "signals": signals,
            "mask": mask,
            "counted": counted,
            "labels": labels,
            "place": np.where(mask, place, len(pool.labelled)).astype(np.int32),
            "onset_channels": np.zeros((len(mask), 1), np.float32),
            "seizure_weight": np.float32(0.5),
            # In the settings' epochs, even where a floor or cap changed the number of passes.
            "epoch": np.int32(number * settings.epochs // steps),
        }
        yield Batch(**fields)


def _pieces(windows: Int[np.ndarray, "n"], offsets: Offsets, length: int) -> Pieces:
    """The fewest pieces that hold all of the sorted `windows`."""
    limits = np.minimum(windows + length, offsets[recording_of(offsets, windows) + 1])
    following = np.searchsorted(windows, limits)
    pieces, at = [], 0
    while at < len(windows):
        pieces.append((windows[at], windows[following[at] - 1] + 1))
        at = following[at]
    return np.array(pieces)
