"""Trees of NumPy arrays on disk, through orbax, so that they open on any number of devices."""

import functools
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from bundl_jax.errors import UserError


@functools.cache
def _checkpointer() -> ocp.Checkpointer:
    # Each host saves its own lanes, and must not wait for the others to do the same.
    host = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(
        primary_host=host, active_processes={host}, barrier_sync_key_prefix=f"host{host}"
    )
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone, use_compression=False)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def save_tree(folder: Path, tree: dict[str, Any]) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    _checkpointer().save(folder.resolve(), jax.device_get(tree))


def load_tree(folder: Path) -> dict[str, Any]:
    try:
        return _checkpointer().restore(folder.resolve())
    except Exception as error:  # orbax and tensorstore raise many kinds, even a bare Exception
        cause = str(error).partition("\n")[0][:200]
        raise UserError(f"The weights in {folder} are missing or damaged ({cause}).") from None
