"""Computing a montage from whatever channels were recorded.

Each recorded channel is the difference between two points, so the channels form a graph. The
difference between any two connected points is a signed sum along a path. That one rule covers
referential files, bipolar files in any order or polarity, and odd references such as CS2 or Cz.
Montages other than the scalp ones only pick channels.
"""

import re
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Float

from bundl_jax.data.montages import (
    AS_RECORDED,
    COMMON_REFERENCES,
    ELECTRODES,
    MODERN_NAMES,
    MONTAGES,
    channel_electrodes,
    is_as_recorded,
    label_key,
    montage_channels,
    montage_electrodes,
    split_label,
    standard_montage_name,
    untyped_label_key,
)
from bundl_jax.errors import UserError

MAX_INTERPOLATED = 4
_MNE_LOG_LOCK = threading.RLock()
# Words in the labels of other signals. None is short enough to be the name of a depth electrode.
_NOT_EEG = re.compile(
    r"E[CK]G|(?<![A-Z])(E[MO]G[LR]?|D?TRIG(GER)?S?|STI|STIM|STATUS|MARK(ER)?S?|EVENTS?|SYNC"
    r"|ANNOTATIONS?|PHOTIC|RESP|PULSE|PLETH|S[AP]O2|OSAT)(?![A-Z])|^(HR|PR|MK|[-.]+)$",
    re.IGNORECASE,
)

Weights = Float[np.ndarray, " recorded"]
# For each point: its neighbours, each with the channel and the sign that give neighbour - point.
Graph = dict[str, dict[str, tuple[int, float]]]


@dataclass(frozen=True)
class Derivation:
    """The montage is `weights @ recorded[picks]`.

    Attributes:
        repeats: Pairs of a picked channel and a later one that names the same electrodes.
    """

    channels: tuple[str, ...]
    picks: tuple[int, ...]
    weights: Float[np.ndarray, "channels picks"]
    repeats: tuple[tuple[int, int], ...]
    warnings: tuple[str, ...]


def derive(
    name: str,
    labels: Sequence[str],
    montage: str,
    interpolate: bool = False,
    unusable: Mapping[int, str] | None = None,
) -> Derivation:
    """Finds how to compute `montage` from the channels `labels`, or says why it cannot be done.

    Args:
        name: What errors call the recording.
        unusable: Channels to leave out, each with a reason such as "is marked bad".
    """
    unusable = unusable or {}
    if montage != AS_RECORDED:
        montage_channels(montage)  # Refuses a misspelt one.
    if montage in MONTAGES:
        return _derive_scalp(name, labels, montage, interpolate, unusable)
    pick = _pick_by_place if is_as_recorded(montage) else _pick_by_label
    return pick(name, labels, montage, unusable)


def _pick_by_place(
    name: str, labels: Sequence[str], montage: str, unusable: Mapping[int, str]
) -> Derivation:
    picks = _eeg_channels(labels, unusable)
    others = [
        f"{label!r} {unusable.get(i, 'is not EEG')}"
        for i, label in enumerate(labels)
        if i not in picks
    ]
    left_out = f"Not counted as channels: {name_a_few(others)}." if others else ""
    if not picks:
        raise UserError(f"{name} has no EEG channel. {left_out} List channels by label instead.")
    if montage not in (AS_RECORDED, f"{AS_RECORDED}_{len(picks)}"):
        raise UserError(
            f"{name} has {len(picks)} EEG channels ({name_a_few([labels[i] for i in picks])}), "
            f"which does not fit the {montage!r} montage; "
            f"{_as_recorded_remedy(labels, unusable)}. {left_out}".strip()
        )
    channels = tuple(labels[i].strip("\0 ") or str(row + 1) for row, i in enumerate(picks))
    return Derivation(channels, picks, np.eye(len(picks)), (), (left_out,) if others else ())


def _pick_by_label(
    name: str, labels: Sequence[str], montage: str, unusable: Mapping[int, str]
) -> Derivation:
    channels = montage_channels(montage)
    spellings = [(key, [key(label) for label in labels]) for key in (label_key, untyped_label_key)]
    picks, repeats = [], []
    for channel in channels:
        found = [i for i, label in enumerate(labels) if label == channel]
        for key, keys in spellings:
            wanted = key(channel)
            found = found or [i for i, other in enumerate(keys) if other == wanted]
        if not found:
            raise UserError(
                f"{name} has no channel {channel!r}, which the montage lists. It has "
                f"{name_a_few([repr(label) for label in labels], 10)}."
            )
        if not (usable := [i for i in found if i not in unusable]):
            raise UserError(
                f"{name}: the channel {labels[found[0]]!r} {unusable[found[0]]}. "
                "Take it out of the montage, or leave the recording out."
            )
        picks.append(usable[0])
        repeats += [(usable[0], repeat) for repeat in usable[1:]]
    return Derivation(channels, tuple(picks), np.eye(len(picks)), tuple(repeats), ())


def _eeg_channels(labels: Sequence[str], unusable: Mapping[int, str]) -> tuple[int, ...]:
    return tuple(
        i
        for i, label in enumerate(labels)
        if i not in unusable and not _NOT_EEG.search(label.strip("\0 "))
    )


def _as_recorded_remedy(labels: Sequence[str], unusable: Mapping[int, str]) -> str:
    count = len(_eeg_channels(labels, unusable))
    by_place = f"'{AS_RECORDED}_{count}' or " if count else ""
    return f"use a model or config whose montage is {by_place}a comma-separated list of labels"


def _other_montage_remedy(graph: Graph, labels: Sequence[str], unusable: Mapping[int, str]) -> str:
    """Names only a montage that these channels do give."""
    for montage, channels in MONTAGES.items():
        # In the average montage, every electrode must be connected to any one of them.
        pairs = [(*channel_electrodes(channel), ELECTRODES[0])[:2] for channel in channels]
        if all(b in graph and a in _potentials(graph, b, len(labels)) for a, b in pairs):
            return f"use a model or config with the {montage!r} montage"
    return (
        f"export every electrode against one reference, or {_as_recorded_remedy(labels, unusable)}"
    )


def _derive_scalp(
    name: str, labels: Sequence[str], montage: str, interpolate: bool, unusable: Mapping[int, str]
) -> Derivation:
    needed = montage_electrodes(montage)
    pairs = {i: pair for i, label in enumerate(labels) if (pair := split_label(label))}
    if not pairs:
        raise UserError(
            f"{name} has no 10-20 electrodes (such as Fp1 or C3) among its channels: "
            f"{name_a_few([repr(label) for label in labels])}; "
            f"{_as_recorded_remedy(labels, unusable)}."
        )
    # Other inputs can be called 01 or POL C3 too, so the true electrode goes first.
    order = sorted(
        pairs.keys() - unusable.keys(), key=lambda i: (labels[i].startswith(("0", "POL")), i)
    )
    graph, repeats = _connect({i: pairs[i] for i in order})
    missing = [electrode for electrode in needed if electrode not in graph]
    present = [electrode for electrode in needed if electrode in graph]

    potentials = _potentials(graph, present[0], len(labels)) if present else {}
    one_reference = all(electrode in potentials for electrode in present)
    # Depth electrodes have contacts such as A1, C3 and C4 too.
    is_scalp = len(present) > len(missing)
    other_montage = partial(_other_montage_remedy, graph, labels, unusable)
    if montage == "average" and not one_reference and is_scalp:
        # The example comes from the smaller group, where a single odd label would be.
        groups = [[e for e in present if (e in potentials) == side] for side in (True, False)]
        index, _ = next(iter(graph[min(groups, key=len)[0]].values()))
        raise UserError(
            f"{name} holds bipolar channels or several references (such as {labels[index]!r}), "
            f"from which the 'average' montage cannot be derived; {other_montage()}."
        )
    warnings = []
    if missing:
        can_interpolate = one_reference and len(missing) <= MAX_INTERPOLATED
        if not (interpolate and can_interpolate):
            causes = [
                f"{labels[i]!r} {why}"
                for i, why in unusable.items()
                if set(pairs.get(i, ())) & set(missing)
            ]
            if can_interpolate:
                remedy = "turn on `interpolate` to estimate what is missing from the others"
            elif is_scalp:
                remedy = (
                    f"interpolation needs a common reference and at most {MAX_INTERPOLATED} "
                    f"missing, so {other_montage()}"
                )
            else:
                remedy = _as_recorded_remedy(labels, unusable)
            because = f" ({name_a_few(causes, 3)})" if causes else ""
            raise UserError(
                f"{name} lacks {_spell(missing)}{because}, which the {montage!r} montage needs; "
                f"{remedy}."
            )
        estimates = _spline_weights(present, missing) @ [potentials[e] for e in present]
        potentials.update(zip(missing, estimates, strict=True))
        warnings.append(f"{_spell(missing)} missing: interpolated from the other electrodes.")

    if montage == "average":
        weights = np.array([potentials[electrode] for electrode in needed])
        weights -= weights.mean(axis=0)
    else:
        rows = []
        for channel in MONTAGES[montage]:
            plus, minus = channel_electrodes(channel)
            known = _potentials(graph, minus, len(labels)) if not missing else potentials
            if plus not in known:
                raise UserError(
                    f"{name} has no channel {channel}, and no common reference to derive it from; "
                    f"{other_montage()}."
                )
            rows.append(known[plus] - known[minus])
        weights = np.array(rows)

    picks = tuple(np.flatnonzero(np.abs(weights).max(axis=0) > 1e-12).tolist())
    suffixes = sorted({pairs[i][1] for i in picks} & COMMON_REFERENCES - {""})
    if len(suffixes) > 1:
        warnings.append(f"Channels name the references {', '.join(suffixes)}: taken to be one.")
    used_repeats = tuple(pair for pair in repeats if pair[0] in picks)
    return Derivation(MONTAGES[montage], picks, weights[:, picks], used_repeats, tuple(warnings))


def name_a_few(names: Sequence[str], limit: int = 5) -> str:
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def _connect(pairs: Mapping[int, tuple[str, str]]) -> tuple[Graph, list[tuple[int, int]]]:
    graph: Graph = defaultdict(dict)
    repeats = []
    for index, (plus, minus) in pairs.items():
        minus = "" if minus in COMMON_REFERENCES else minus
        if plus not in graph[minus]:
            graph[minus][plus] = (index, 1.0)
            graph[plus][minus] = (index, -1.0)
        elif graph[minus][plus][1] > 0:
            repeats.append((graph[minus][plus][0], index))
    return dict(graph), repeats


def _potentials(graph: Graph, origin: str, n_recorded: int) -> dict[str, Weights]:
    """Every point connected to `origin`, minus `origin`, each along a shortest path."""
    potentials = {origin: np.zeros(n_recorded)}
    queue = [origin]
    for point in queue:
        for neighbour, (index, sign) in graph[point].items():
            if neighbour not in potentials:
                potentials[neighbour] = potentials[point].copy()
                potentials[neighbour][index] += sign
                queue.append(neighbour)
    return potentials


def _spline_weights(present: list[str], missing: list[str]) -> Float[np.ndarray, "missing present"]:
    """MNE's spherical-spline interpolation as a matrix, found by applying it to an identity."""
    import mne

    with quiet_mne():
        info = mne.create_info(present + missing, sfreq=1.0, ch_types="eeg")
        raw = mne.io.RawArray(np.eye(len(present) + len(missing), len(present)), info)
        raw.set_montage(standard_montage_name())
        raw.info["bads"] = missing
        return raw.interpolate_bads(origin=(0.0, 0.0, 0.04)).get_data()[len(present) :]


def _spell(electrodes: Sequence[str]) -> str:
    return ", ".join(f"{e}/{MODERN_NAMES[e]}" if e in MODERN_NAMES else e for e in electrodes)


@contextmanager
def quiet_mne() -> Iterator[None]:
    """Keeps MNE off stdout. Its log level is global, so threads take turns."""
    import mne

    with _MNE_LOG_LOCK, mne.use_log_level("error"):
        yield
