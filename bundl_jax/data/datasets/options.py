"""Settings of the corpus readers."""

from dataclasses import dataclass, field

# Those that say how annotations are worded.
TEXT_OPTIONS = ("seizure_pattern", "seizure_end_pattern", "ignore_pattern", "kind_column")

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
    While the first two are left at their defaults, the built-in vocabulary is understood as well.
    """

    onset_table: str = _option("", "tusz: the table of onset channels")
    table: str = _option("", "folder: the seizure table, if it is not the only one in the folder")
    encoding: str = _option("", "folder: the table's encoding, if the detected one is wrong")
    decimal_mark: str = _option("", "folder, bids: '.' or ',', if a table's numbers do not tell")
    # Workdirs store these defaults, and resume only with the same.
    seizure_pattern: str = _option(
        rf"^\W*({_SEIZURE}|{_mark_pattern(_START)})\W*$",
        "folder, bids: texts that mark a seizure, or its start",
    )
    seizure_end_pattern: str = _option(
        rf"^\W*({_mark_pattern(_END)})\W*$", "folder, bids: texts that mark the end of a seizure"
    )
    ignore_pattern: str = _option("", "folder, bids: texts that mark no seizure, whatever they say")
    kind_column: str = _option("", "folder, bids: the column that says what each row is, or 'none'")
