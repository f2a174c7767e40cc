"""What results came from, and refusing to put others beside them that would not compare."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from bundl_jax.data.derivation import name_a_few
from bundl_jax.errors import UserError
from bundl_jax.storage import read_versioned, write_json
from bundl_jax.sweep.fields import complete, read_fields
from bundl_jax.sweep.grid import FREE_FIELDS, expand
from bundl_jax.sweep.settings import SIMULATOR, Fields, Grid
from bundl_jax.workdir import FORMAT_VERSION, Workdir, is_copilot

# These say where something lies. What lies there is compared instead.
_LOCATIONS = ("data.root", "data.table", "data.onset_table", "data.forward")
_ELSEWHERE = "choose another --workdir"

# By a corpus's `Cell.data_id`, then by recording.
_Digests = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Inputs:
    """Digests of all that a run reads besides its settings: a workdir's inputs.json.

    Attributes:
        corpora: `Data.fingerprint` of each corpus, which is all that version 1 recorded.
        labels: As they are trained on, with the raters merged.
        starts: Of the saved model that each pretraining starts from, if any.
        networks: `network_digests`, by pretraining.
    """

    corpora: Mapping[str, str]
    labels: _Digests = field(default_factory=dict)
    signals: _Digests = field(default_factory=dict)
    starts: Mapping[str, str] = field(default_factory=dict)
    networks: _Digests = field(default_factory=dict)

    @classmethod
    def read(cls, workdir: Workdir) -> Self:
        if workdir.inputs_file.exists():
            return cls(**read_versioned(workdir.inputs_file, FORMAT_VERSION))
        return cls(workdir.read_config()["corpora"])


def check_compatible(
    workdir: Workdir,
    fields: Fields,
    inputs: Inputs,
    *,
    unread: Collection[str] = (),
    may_shrink: bool = False,
) -> Fields:
    """Refuses anything but a grid or `cv.repeats` that has grown. Returns the fields to record.

    Args:
        unread: Fields that the dataset ignores, and that may therefore change.
        may_shrink: Whether a part of the recorded grid will do.
    """
    if not workdir.has_work():
        # It stopped before it trained anything, perhaps over the very setting now mended.
        if workdir.config_file.exists():
            workdir.read_config()
        return fields
    if not workdir.config_file.exists():
        raise UserError(f"{workdir} has results but no config.json; {_ELSEWHERE}.")
    before = read_fields(workdir)
    if is_copilot(before) != is_copilot(fields):
        held = "the co-pilot experiment" if is_copilot(before) else "a sweep"
        raise UserError(f"{workdir} holds {held}; {_ELSEWHERE}.")
    changed = _changed(deciding_fields(before), deciding_fields(fields), unread)
    shrunk = [] if changed else _shrunk(before, fields)
    keeps_grid = may_shrink and bool(shrunk) and not _shrunk(fields, before)
    if changed or (shrunk and not keeps_grid):
        raise UserError(
            f"{workdir} was started with other settings: "
            f"{_differences(changed or shrunk, before, fields)}. Only the grid and cv.repeats may "
            f"grow. Restore them, or {_ELSEWHERE}."
        )
    _check_inputs(workdir, Inputs.read(workdir), inputs)
    return before if keeps_grid else fields


def record(workdir: Workdir, fields: Fields, inputs: Inputs) -> None:
    """Writes config.json and inputs.json, keeping what is known of inputs that are not read now."""
    content = asdict(inputs)
    if workdir.has_work():
        earlier = asdict(Inputs.read(workdir))
        content = {name: earlier[name] | content[name] for name in content}
    workdir.write_config(fields, content["corpora"])
    write_json(workdir.inputs_file, {"format_version": FORMAT_VERSION, **content})


def deciding_fields(fields: Fields) -> dict[str, Any]:
    """Those on which a fold's result depends."""
    others = ("grid.", "cv.repeats", *FREE_FIELDS, *_LOCATIONS)
    deciding = {name: value for name, value in fields.items() if not name.startswith(others)}
    if deciding.get("train.start_from", "") not in ("", SIMULATOR):
        deciding["train.start_from"] = "a saved model"
    return deciding


def check_result(
    name: object, stored: Mapping[str, Any], now: Mapping[str, Any], unread: Collection[str] = ()
) -> None:
    """Refuses a result whose `Fold.provenance` is not this run's, as one that was copied in."""
    before = deciding_fields(complete(stored["settings"]))
    changed = _changed(before, now["settings"], unread)
    other = [kind for kind in ("signals", "labels", "start") if stored[kind] != now[kind]]
    if changed or other:
        details = f"settings: {_differences(changed, before, now['settings'])}"
        raise UserError(
            f"{name} came from other {details if changed else ' and '.join(other)}. "
            f"Restore them, or {_ELSEWHERE}."
        )


def _changed(before: Fields, now: Fields, unread: Collection[str]) -> list[str]:
    return [name for name in now if name not in unread and now[name] != before[name]]


def _differences(names: Collection[str], before: Fields, now: Fields) -> str:
    return "; ".join(f"{name} was {before[name]!r} and is now {now[name]!r}" for name in names)


def _check_inputs(workdir: Workdir, before: Inputs, now: Inputs) -> None:
    def refuse(what: str) -> None:
        raise UserError(f"{what} since {workdir} was started. Restore them, or {_ELSEWHERE}.")

    for corpus, fingerprint in now.corpora.items():
        if corpus in before.labels and corpus in now.labels:
            if names := _other(before.labels[corpus], now.labels[corpus]):
                refuse(f"The recordings or labels under data.root have changed ({names})")
        elif before.corpora.get(corpus, fingerprint) != fingerprint:
            refuse("The recordings or labels under data.root have changed")
        signals = now.signals.get(corpus)
        if signals and (names := _other(before.signals.get(corpus, signals), signals)):
            refuse(f"The signals of {names} have changed")
    if any(before.starts.get(name, digest) != digest for name, digest in now.starts.items()):
        refuse("The weights in train.start_from have changed")
    for name, digests in now.networks.items():
        if any(digests.get(key, was) != was for key, was in before.networks.get(name, {}).items()):
            refuse(f"The layers of the network {name.partition('-pretrain-')[0]} have changed")


def _other(before: Mapping[str, str], now: Mapping[str, str]) -> str:
    """Names the recordings that are new, gone or different."""
    names = sorted({name for name, _ in before.items() ^ now.items()})
    return name_a_few(names) if names else ""


def _shrunk(before: Fields, now: Fields) -> list[str]:
    if is_copilot(now):
        lost = [a for a in ("grid.strategy", "grid.seed") if not set(before[a]) <= set(now[a])]
        return lost + ["grid.rounds"] * (now["grid.rounds"] < before["grid.rounds"])
    old, new = Grid.of(before), Grid.of(now)
    if not set(old.learning_rate) <= set(new.learning_rate):
        return ["grid.learning_rate"]
    repeats = {cell.id: cell.settings.cv.repeats for cell in expand(now)}
    needed = {cell.id: cell.settings.cv.repeats for cell in expand(before)}
    if needed.keys() <= repeats.keys():
        return ["cv.repeats"] * any(repeats[cell] < count for cell, count in needed.items())

    def values(fields: Fields, axis: str) -> set[object]:
        return set(fields[f"grid.{axis}"] or [fields[axis]])

    axes = ["model", "method", "noise", *{**old.further, **new.further}]
    return [f"grid.{a}" for a in axes if not values(before, a) <= values(now, a)] or ["grid.skip"]
