"""The experiment's settings, checked."""

import math
from dataclasses import dataclass, replace

from bundl_jax.annotation.active import STRATEGIES, HeadSettings, QuerySettings
from bundl_jax.annotation.swav import SwavSettings
from bundl_jax.errors import require, require_choice
from bundl_jax.sweep.settings import Fields, section
from bundl_jax.workdir import WITHOUT_PRETRAINING


@dataclass(frozen=True)
class Protocol:
    """The fields of docs/copilot.md, but for the data's.

    Attributes:
        root_seed: With one of `seeds`, it fixes every draw.
        rounds: After round 0, which has the first labels.
    """

    root_seed: int
    strategies: tuple[str, ...]
    seeds: tuple[int, ...]
    rounds: int
    unseen_share: float
    test_share: float
    classes: int
    first_share: float
    round_share: float
    supervised_epochs: int
    supervised_min_steps: int
    swav: SwavSettings
    head: HeadSettings
    query: QuerySettings

    def share_after(self, round_number: int) -> float:
        """Of the pool, what is to be labelled by then."""
        return self.first_share + round_number * self.round_share

    def supervised_steps(self, windows: int) -> int:
        per_epoch = math.ceil(windows / self.swav.batch_size)
        return max(self.supervised_epochs * per_epoch, self.supervised_min_steps)

    @property
    def reference_head(self) -> HeadSettings:
        """A cap that suits the rounds' few labels would stop this one short."""
        return replace(self.head, max_steps=0)


def read_protocol(fields: Fields) -> Protocol:
    def check(name: str, holds: bool, expected: str) -> None:
        require(holds, name, fields[name], expected)

    protocol = Protocol(
        root_seed=fields["seed"],
        strategies=tuple(dict.fromkeys(fields["grid.strategy"])),
        seeds=tuple(sorted(set(fields["grid.seed"]))),
        rounds=fields["grid.rounds"],
        **section(fields, "split"),
        **section(fields, "labels"),
        supervised_epochs=fields["supervised.epochs"],
        supervised_min_steps=fields["supervised.min_steps"],
        swav=SwavSettings(**section(fields, "swav")),
        head=HeadSettings(**section(fields, "head")),
        query=QuerySettings(**section(fields, "query")),
    )
    for name in ("grid.strategy", "grid.seed"):
        check(name, bool(fields[name]), "at least one value")
    for name in protocol.strategies:
        require_choice("grid.strategy", name, (*STRATEGIES, WITHOUT_PRETRAINING))
        STRATEGIES[queries_by(name)].check_dropout(name, protocol.head.dropout)
    for name in ("split.test_share", "labels.first_share", "labels.round_share"):
        check(name, 0 < fields[name] < 1, "between 0 and 1")
    check("split.unseen_share", 0 <= protocol.unseen_share < 1, "at least 0 and below 1")
    check("labels.classes", protocol.classes in (2, 3), "2, or 3 to tell early seizure apart")
    check("supervised.epochs", protocol.supervised_epochs >= 1, "at least 1")
    check("supervised.min_steps", protocol.supervised_min_steps >= 0, "at least 0")
    most = math.floor((1 - protocol.first_share) / protocol.round_share + 1e-9)
    check("grid.rounds", 0 <= protocol.rounds <= most, f"0 to {most}, which uses up the pool")
    return protocol


def queries_by(strategy: str) -> str:
    return "random" if strategy == WITHOUT_PRETRAINING else strategy
