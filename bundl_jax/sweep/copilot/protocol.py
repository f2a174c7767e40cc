"""The experiment's settings, checked."""

import math
from dataclasses import dataclass, replace

from bundl_jax.annotation.active import STRATEGIES, HeadSettings, QuerySettings
from bundl_jax.annotation.swav import SwavSettings
from bundl_jax.errors import require, require_choice
from bundl_jax.sweep.settings import Fields, section
from bundl_jax.workdir import SPECTRAL, WITHOUT_PRETRAINING


@dataclass(frozen=True)
class Protocol:
    """The fields of docs/copilot.md, but for the data's.

    Attributes:
        root_seed: With one of `seeds`, it fixes every draw.
        rounds: After round 0, which has the first labels.
        round_growth: Each round asks for this many times as much as the one before.
        probes: Whether SwAV is also judged on single windows, and its embeddings are plotted.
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
    backbone: str = "swav"
    guide: str = "none"
    round_growth: float = 1.0
    reference_max_steps: int = 0
    probes: bool = True

    @property
    def uses_spectral(self) -> bool:
        return SPECTRAL in (self.backbone, self.guide)

    @property
    def has_probes(self) -> bool:
        return self.probes and self.backbone == "swav"

    def share_after(self, round_number: int) -> float:
        """Of the pool, what is to be labelled by then."""
        growth = self.round_growth
        rounds = round_number if growth == 1 else (growth**round_number - 1) / (growth - 1)
        return self.first_share + rounds * self.round_share

    def supervised_steps(self, windows: int) -> int:
        per_epoch = math.ceil(windows / self.swav.batch_size)
        return max(self.supervised_epochs * per_epoch, self.supervised_min_steps)

    @property
    def reference_head(self) -> HeadSettings:
        """A cap that suits the rounds' few labels would stop this one short."""
        cap = self.reference_max_steps
        return replace(self.head, max_steps=cap and max(cap, self.head.min_steps))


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
        backbone=fields["backbone"],
        guide=fields["guide"],
        reference_max_steps=fields["reference.max_steps"],
        probes=fields["reference.probes"],
    )
    require_choice("backbone", protocol.backbone, ("swav", SPECTRAL))
    require_choice("guide", protocol.guide, ("none", SPECTRAL))
    for name in ("grid.strategy", "grid.seed"):
        check(name, bool(fields[name]), "at least one value")
    for name in protocol.strategies:
        require_choice("grid.strategy", name, (*STRATEGIES, WITHOUT_PRETRAINING))
        STRATEGIES[queries_by(name)].check_dropout(name, protocol.head.dropout)
        STRATEGIES[queries_by(name)].check_network(name, protocol.head.network)
    holds = protocol.backbone == "swav" or WITHOUT_PRETRAINING not in protocol.strategies
    check("backbone", holds, f"swav for the strategy {WITHOUT_PRETRAINING}")
    for name in ("split.test_share", "labels.first_share", "labels.round_share"):
        check(name, 0 < fields[name] < 1, "between 0 and 1")
    check("split.unseen_share", 0 <= protocol.unseen_share < 1, "at least 0 and below 1")
    check("labels.classes", protocol.classes in (2, 3), "2, or 3 to tell early seizure apart")
    check("supervised.epochs", protocol.supervised_epochs >= 1, "at least 1")
    check("supervised.min_steps", protocol.supervised_min_steps >= 0, "at least 0")
    check("reference.max_steps", protocol.reference_max_steps >= 0, "at least 0")
    growth = protocol.round_growth
    check("labels.round_growth", growth >= 1, "at least 1")
    room = (1 - protocol.first_share) / protocol.round_share
    most = math.floor(
        (room if growth == 1 else math.log1p(room * (growth - 1)) / math.log(growth)) + 1e-9
    )
    check("grid.rounds", 0 <= protocol.rounds <= most, f"0 to {most}, which uses up the pool")
    return protocol


def queries_by(strategy: str) -> str:
    return "random" if strategy == WITHOUT_PRETRAINING else strategy
