"""The names of raters, subjects and files, which people type in more than one way."""

import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from bundl_jax.data.datasets.rows import Row
from bundl_jax.data.text import match_key

_TITLES = {"dr", "prof", "md", "phd"}
_CONSEQUENCES = {
    "rater": "count as different raters, who vote against each other",
    "subject": "count as different subjects, so a split may put them on both sides",
}


def unify_names(rows: Sequence[Row], column: str, warn: Callable[[str], None]) -> list[Row]:
    """Names that differ in case or spacing become one. Others that look alike get a warning."""
    first: dict[str, str] = {}
    for name in dict.fromkeys(row.text(column) for row in rows):
        if (earlier := first.setdefault(match_key(name), name)) != name:
            warn(f"{name!r} was read as {earlier!r}.")
    for one, other in _look_alikes(first.values(), by_initials=column == "rater"):
        warn(
            f"{one!r} and {other!r} look like one name, but {_CONSEQUENCES[column]}. "
            "If they are one person, spell them alike."
        )

    def unified(row: Row) -> Row:
        name = unicodedata.normalize("NFC", first[match_key(row.text(column))])
        return replace(row, cells={**row.cells, column: name})

    return list(map(unified, rows))


def name_words(stem: str) -> tuple[str, ...]:
    """The words and numbers of a file's name, without an ending that only says that it is EEG."""
    words = tuple(re.findall(r"[^\W\d_]+|\d+", match_key(stem)))
    return words[:-1] if words[1:] and words[-1] in ("eeg", "ieeg", "psg", "raw") else words


def names_within(words: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The names that become `words` with more words before or after them, or with none."""
    # night_2_marks belongs to night_2, and not to night.
    starts = [words[:count] for count in range(1, len(words)) if not words[count].isdigit()]
    return [*starts, *(words[first:] for first in range(len(words)))]


def _look_alikes(names: Iterable[str], by_initials: bool) -> list[tuple[str, str]]:
    words = {name: found for name in names if (found := _words(name))}
    by_letters = defaultdict(list)
    for name, found in words.items():
        by_letters["".join(found)].append(name)
    pairs = [pair for alike in by_letters.values() for pair in itertools.pairwise(alike)]
    if by_initials:
        pairs += [
            (one, other)
            for one, other in itertools.combinations(words, 2)
            if _abbreviates(words[one], words[other]) or _abbreviates(words[other], words[one])
        ]
    return list(dict.fromkeys(pairs))


def _abbreviates(short: Sequence[str], full: Sequence[str]) -> bool:
    """`AB`, `A. Berg`, `Berg` and `Berg, Anna` are all `Anna Berg`."""
    if len(full) < 2 or min(map(len, full)) < 2 or not all(map(str.isalpha, full)):
        return False
    initials = [word[0] for word in full]
    return (
        "".join(short) == "".join(initials)
        or sorted(short) in (sorted(full), [full[-1]])
        or sorted(short) == sorted([*initials[:-1], full[-1]])
    )


def _words(name: str) -> list[str]:
    """Without accents, punctuation, titles, BIDS's `sub-` and the zeros that pad a number."""
    letters = unicodedata.normalize("NFKD", match_key(name).removeprefix("sub-"))
    plain = "".join(char for char in letters if not unicodedata.combining(char))
    words = [word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", plain)]
    # The mark keeps the numbers of 1-11 and 11-1 apart.
    return [f"{w}#" if w.isdigit() else w for w in words if w not in _TITLES or len(words) == 1]
