"""Settings of the corpus readers."""

from dataclasses import dataclass, field

_SEIZURE = r"((eeg|electrographic)[\W_]*)?(seizure|sz)[\W_]*\d*"
_START = r"(start|onset|begin)s?"
_END = r"(end|offset|stop)s?"


def _mark_pattern(word: str) -> str:
    return rf"{_SEIZURE}[\W_]*{word}[\W_]*\d*|{word}[\W_]*(of\W*)?{_SEIZURE}"


def _option(default: str, description: str) -> str:
    return field(default=default, metadata={"help": description})


@dataclass(frozen=True)
class ReadOptions:
    """What a reader cannot tell from the files. "" means unset.

    Patterns are regular expressions, searched for in each annotation's text regardless of case.
    The defaults match whole texts only, so that a detector's "Seizure detected" is no label.
    """

    onset_table: str = _option("", "tusz: the table of onset channels")
    table: str = _option("", "folder: the seizure table, if it is not the only one in the folder")
    encoding: str = _option("", "folder: the table's encoding, if the detected one is wrong")
    decimal_mark: str = _option("", "folder: '.' or ',', if the table's numbers do not tell")
    seizure_pattern: str = _option(
        rf"^\W*({_SEIZURE}|{_mark_pattern(_START)})\W*$",
        "folder: EDF annotations that are a seizure, or its start",
    )
    seizure_end_pattern: str = _option(
        rf"^\W*({_mark_pattern(_END)})\W*$", "folder: EDF annotations that end a seizure"
    )
    ignore_pattern: str = _option("", "folder: EDF annotations to pass over, though they match")
