"""The one exception for mistakes a user can mend."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import TypeVar

T = TypeVar("T")


class UserError(ValueError):
    """Bad input. The message names the file or field, the value found and the remedy.

    Commands print it without a traceback and exit with status 2.
    """


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UserError:
    """The error for a misspelt name, with the nearest known one."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return UserError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")


def look_up(kind: str, name: str, table: Mapping[str, T]) -> T:
    """`table[name]`, or a `UserError` that lists the choices."""
    if name not in table:
        raise unknown_name(kind, name, table)
    return table[name]


def require(holds: bool, field: str, value: object, expected: str) -> None:
    """Refuses a setting's value unless `holds`."""
    if not holds:
        raise UserError(f"{field} is {value!r}; it must be {expected}.")


def require_choice(field: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise unknown_name(field, value, choices)
