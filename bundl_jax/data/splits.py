"""Dividing people, never recordings, into training, validation and test sides."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bundl_jax.data.recording import Recording
from bundl_jax.errors import UserError, unknown_name
from bundl_jax.storage import fingerprint

logger = logging.getLogger(__name__)

_SCHEMES = ("nested", "leave_one_out", "corpus")
_PARTITIONS = ("train", "dev", "eval")


@dataclass(frozen=True)
class Split:
    """The subjects on each side of one fold, sorted by name."""

    repeat: int
    fold: int
    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]


def check_split_settings(scheme: str, folds: int, repeats: int, validation_share: float) -> None:
    if scheme not in _SCHEMES:
        raise unknown_name("split scheme", scheme, _SCHEMES)
    if scheme == "nested" and folds < 2:
        raise UserError(f"cv.folds is {folds}; set it to 2 or more.")
    if repeats < 1:
        raise UserError(f"cv.repeats is {repeats}; set it to 1 or more.")
    if not 0 <= validation_share < 1:
        raise UserError(
            f"The validation share is {validation_share}; set it to at least 0 and below 1."
        )


def make_splits(
    recordings: Iterable[Recording],
    *,
    scheme: str = "nested",
    folds: int,
    repeats: int,
    validation_share: float,
    seed: int,
) -> list[Split]:
    """Every fold of every repeat. No label plays a part, and neither does the recordings' order.

    Args:
        recordings: The corpus.
        scheme: `nested` tests each subject once a repeat; `leave_one_out` does so with a fold per
            subject; `corpus` has one fold, from the `train`, `dev` and `eval` partitions.
        folds: Used by `nested` alone.
        repeats: Adding repeats leaves the earlier ones as they are.
        validation_share: Of the subjects outside the test side; at least one, and never all.
        seed: Root of the draws.
    """
    check_split_settings(scheme, folds, repeats, validation_share)

    def split(repeat: int, fold: int, rest: set[str], test: set[str]) -> Split:
        if len(rest) < 2:
            raise UserError(
                f"Testing on {len(test)} of {len(rest) + len(test)} subjects leaves {len(rest)}, "
                "but training and validation need one each. Add subjects, or raise cv.folds."
            )
        count = min(max(1, round(validation_share * len(rest))), len(rest) - 1)
        validation = set(_shuffled(rest, seed, "validation", repeat, fold)[:count])
        return _sorted_split(repeat, fold, rest - validation, validation, test)

    if scheme == "corpus":
        train, dev, test = _own_partitions(list(recordings))
        return [
            _sorted_split(repeat, 0, train, dev, test) if dev else split(repeat, 0, train, test)
            for repeat in range(repeats)
        ]

    subjects = {recording.subject for recording in recordings}
    if scheme == "leave_one_out":
        if len(subjects) < 3:
            raise UserError(f"Leaving one out needs 3 subjects or more; found {len(subjects)}.")
        folds = len(subjects)
    if len(subjects) < folds:
        raise UserError(
            f"cv.folds is {folds}, but there are only {len(subjects)} subjects. "
            "Lower cv.folds or add subjects (3 at least)."
        )
    splits = []
    for repeat in range(repeats):
        order = (
            _shuffled(subjects, seed, "test", repeat) if scheme == "nested" else sorted(subjects)
        )
        for fold in range(folds):
            test = set(order[fold::folds])
            splits.append(split(repeat, fold, subjects - test, test))
    return splits


def _shuffled(subjects: set[str], *draw: object) -> list[str]:
    # Ordered by hash: unlike a generator's stream, that cannot change with NumPy's version.
    return sorted(subjects, key=lambda subject: fingerprint([*draw, subject]))


def _sorted_split(repeat: int, fold: int, *sides: set[str]) -> Split:
    return Split(repeat, fold, *(tuple(sorted(side)) for side in sides))


def _own_partitions(recordings: Sequence[Recording]) -> tuple[set[str], set[str], set[str]]:
    """The corpus's training, validation (perhaps nobody) and test subjects."""
    for recording in recordings:
        if recording.partition not in _PARTITIONS:
            raise UserError(
                f"The split scheme 'corpus' needs every recording in train, dev or eval, but the "
                f"partition of {recording.name} is {recording.partition!r}. Use 'nested'."
            )
    train, dev, test = (
        {recording.subject for recording in recordings if recording.partition == partition}
        for partition in _PARTITIONS
    )
    if shared := train & dev | train & test | dev & test:
        logger.warning(
            "In several partitions, and so kept wholly in the last of train, dev and eval: %s.",
            ", ".join(sorted(shared)),
        )
    train, dev = train - dev - test, dev - test
    if dev and not test:
        logger.warning("No eval partition: testing on dev, and validating on a part of train.")
        dev, test = test, dev
    if not test or len(train) < (1 if dev else 2):
        raise UserError(
            f"The split scheme 'corpus' found {len(train)} subjects to train on, {len(dev)} to "
            f"validate on and {len(test)} to test on. Add the missing partition, or use 'nested'."
        )
    return train, dev, test
