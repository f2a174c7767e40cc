"""What a review page is made from."""

import re
from dataclasses import dataclass
from pathlib import PurePosixPath

import numpy as np
from jaxtyping import Float

from bundl_jax.data.formats import FileSource
from bundl_jax.data.recording import Event, Recording

_CROP = re.compile(r"(.+)@(\d+(?:\.\d+)?)", re.DOTALL)


@dataclass(frozen=True)
class ReviewItem:
    """One question for the reviewer. All times are in the recording's own time.

    Attributes:
        recording: A `Recording.name`.
        start_s, stop_s: The stretch that is asked about. The page adds context on either side.
        given: The label in question: a joined event of the recording's events.
        proposed: The model's proposal.
        note: Why it is asked, such as "onset marked 12 s early".
    """

    recording: str
    start_s: float
    stop_s: float
    given: Event | None = None
    proposed: Event | None = None
    note: str = ""


@dataclass(frozen=True)
class Trace:
    """A model's output for each window of a whole recording; NaN where there is none."""

    probability: Float[np.ndarray, "windows"]
    uncertainty: Float[np.ndarray, "windows"] | None
    window_s: float
    step_s: float


def source_name(recording: Recording) -> str:
    """What an export's `file` column calls a recording: its name without a crop's `@start`."""
    stem = recording.source.path.stem if isinstance(recording.source, FileSource) else None
    name, unexplained_s = recording.name, recording.start_s
    # A crop of a crop has two such endings, and a file's own name may look like one.
    while PurePosixPath(name).name != stem and (crop := _CROP.fullmatch(name)):
        unexplained_s -= float(crop[2])
        if unexplained_s < -1e-6:
            break
        name = crop[1]
    return name
