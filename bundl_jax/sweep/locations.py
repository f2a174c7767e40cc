"""Opening the workdir that a user names: a folder, or a `gs://` address."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from bundl_jax.errors import UserError
from bundl_jax.sweep import bucket_workdir
from bundl_jax.sweep.settings import Fields
from bundl_jax.workdir import Workdir, is_copilot, is_in_bucket


def open_workdir(
    location: str | Path, fields: Fields, *, dry_run: bool = False
) -> AbstractContextManager[Workdir]:
    if not is_in_bucket(location):
        return nullcontext(Workdir(location))
    if is_copilot(fields):
        raise UserError(f"The co-pilot experiment needs a folder as its workdir, not {location}.")
    if dry_run:
        return bucket_workdir.reading(str(location), (".json", ".csv"))
    return bucket_workdir.running(str(location), Path(fields["data.cache_dir"]))
