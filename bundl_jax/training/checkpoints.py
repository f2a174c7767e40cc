"""Trees of NumPy arrays on disk, through orbax, so that they open on any number of devices."""

import functools
import logging
import threading
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
import tensorstore

from bundl_jax.errors import UserError
from bundl_jax.storage import read_json, write_json

_CHECKSUMS = "checksums.json"
# Orbax numbers its operations in one global counter, and lanes are saved in a thread.
_ORBAX = threading.Lock()


class _AnyHostNumpyHandler(ocp.type_handlers.NumpyHandler):
    """Writes orbax's usual zarr arrays into one OCDBT database, in one transaction.

    Orbax's own handler silently writes nothing except on host 0, and leaves a database for each
    host, with a file for each commit.
    """

    async def serialize(
        self, values: Sequence[Any], infos: Sequence[Any], args: Any = None
    ) -> list:
        await infos[0].await_path_creation()
        # `atomic_path` syncs everything once, at the end.
        context = tensorstore.Context({"file_io_sync": False})
        database = {
            "driver": "ocdbt",
            "base": {"driver": "file", "path": f"{infos[0].parent_dir}/"},
            "config": {"compression": None},
        }
        store = await tensorstore.KvStore.open(database, context=context)
        transaction = tensorstore.Transaction(atomic=True)
        for value, info in zip(values, infos, strict=True):
            spec = {
                "driver": "zarr",
                "metadata": {"compressor": None, "chunks": np.maximum(value.shape, 1).tolist()},
                "store_data_equal_to_fill_value": True,
            }
            array = await tensorstore.open(
                spec,
                kvstore=store / f"{info.name}/",
                create=True,
                shape=value.shape,
                dtype=value.dtype,
                context=context,
                transaction=transaction,
            )
            await array.write(value)
        await transaction.commit_async()
        return []


@functools.cache
def _checkpointer() -> ocp.Checkpointer:
    # Each host saves its own lanes, and must not wait for the others to do the same.
    host = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(
        primary_host=host, active_processes={host}, barrier_sync_key_prefix=f"host{host}"
    )
    types = ocp.type_handlers.create_type_handler_registry(
        (np.ndarray, _AnyHostNumpyHandler()), (jax.Array, ocp.type_handlers.ArrayHandler())
    )
    # Orbax warns at every save that it finds no databases of single hosts to merge.
    logging.getLogger("absl").addFilter(lambda record: "merge of OCDBT" not in record.getMessage())
    handler = ocp.PyTreeCheckpointHandler(
        use_ocdbt=True, multiprocessing_options=alone, type_handler_registry=types
    )
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def save_tree(folder: Path, tree: dict[str, Any]) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with _ORBAX:
        _checkpointer().save(folder.resolve(), jax.tree.map(np.asarray, tree))
    files = [path for path in folder.rglob("*") if path.is_file()]
    write_json(folder / _CHECKSUMS, {p.relative_to(folder).as_posix(): _checksum(p) for p in files})


def load_tree(folder: Path) -> dict[str, Any]:
    # Uncompressed arrays have no check of their own, and a changed byte would be a changed weight.
    checksums = read_json(folder / _CHECKSUMS) if (folder / _CHECKSUMS).exists() else {}
    try:
        for name, expected in checksums.items():
            if _checksum(folder / name) != expected:
                raise ValueError(f"{name} has changed")
        with _ORBAX:
            return _checkpointer().restore(folder.resolve())
    except Exception as error:  # orbax and tensorstore raise many kinds, even a bare Exception
        cause = str(error).partition("\n")[0][:200]
        raise UserError(f"The weights in {folder} are missing or damaged ({cause}).") from None


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())
