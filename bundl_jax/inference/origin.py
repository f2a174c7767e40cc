"""Whose EEG a saved model has seen, as its `origin` records it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from bundl_jax.errors import UserError
from bundl_jax.simulation import SIMULATED

SIMULATED_ONLY = (
    "This model has seen only simulated EEG, so it may miss real seizures and raise false alarms. "
    "Train on real recordings, with this model as train.start_from."
)


@dataclass(frozen=True)
class Cohort:
    """Subjects of one dataset that a model, or one it started from, was trained or validated on.

    Attributes:
        subjects: None where they are not known.
        seed: Of a simulator, whose subjects of one name differ from seed to seed.
        signals: Digests of the real recordings, by which they are known under any name.
    """

    dataset: str
    subjects: tuple[str, ...] | None = None
    seed: int | None = None
    signals: tuple[str, ...] = ()

    @property
    def is_simulated(self) -> bool:
        return self.dataset in SIMULATED

    def shared_subjects(self, other: "Cohort") -> set[str]:
        """Real people are matched by name alone, since one corpus can be read in several ways."""
        if self.is_simulated or other.is_simulated:
            seeds = {self.seed, other.seed} - {None}
            if self.dataset != other.dataset or len(seeds) > 1:
                return set()
        return set(self.subjects or ()) & set(other.subjects or ())


def read_cohorts(origin: Mapping[str, Any]) -> tuple[Cohort, ...]:
    """A model without the record has one cohort, of unknown subjects."""
    if "seen" not in origin:
        return (Cohort(str(origin.get("dataset", "unknown"))),)
    try:
        return tuple(
            Cohort(**{name: _as_tuple(value) for name, value in stored.items()})
            for stored in origin["seen"]
        )
    except (AttributeError, TypeError) as error:
        raise UserError(f"The model's origin.seen is damaged: {error}") from None


def describe_cohorts(cohorts: Sequence[Cohort]) -> dict[str, Any]:
    """The entries of `origin` that `read_cohorts` reads."""
    seen = [
        {k: list(v) if isinstance(v, tuple) else v for k, v in asdict(cohort).items()}
        for cohort in cohorts
    ]
    return {"simulated_only": all(cohort.is_simulated for cohort in cohorts), "seen": seen}


def has_seen_only_simulated(origin: Mapping[str, Any]) -> bool:
    return bool(origin.get("simulated_only", origin.get("dataset") in SIMULATED))


def _as_tuple(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
