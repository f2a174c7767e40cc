"""The statistics of a whole file, measured once and kept for all of its crops."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from bundl_jax.data.cache_entry import Moments, Statistics, measure
from bundl_jax.data.filtering import FilteredSpan
from bundl_jax.errors import UserError
from bundl_jax.locks import file_lock
from bundl_jax.storage import read_json, write_json


def file_statistics(whole: FilteredSpan, n_channels: int, clip_sd: float, path: Path) -> Statistics:
    """Those at `path`, which is named after the file and the settings; else it writes them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with file_lock(path.with_suffix(".lock")):
        # Absent or damaged, they are measured again.
        with suppress(UserError, KeyError, TypeError):
            content = read_json(path)
            return Statistics(content["means"], content["deviations"], Moments(*content["clipped"]))
        statistics = measure(whole, n_channels, clip_sd, path.parent)
        write_json(path, asdict(statistics))
        return statistics
