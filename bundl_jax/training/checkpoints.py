"""Trees of NumPy arrays on disk, through orbax, so that they open on any number of devices."""

import functools
import logging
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


class _AnyHostNumpyHandler(ocp.type_handlers.NumpyHandler):
    """Writes orbax's usual zarr arrays. Its own handler silently writes none except on host 0."""

    async def serialize(
        self, values: Sequence[Any], infos: Sequence[Any], args: Any = None
    ) -> list:
        for value, info in zip(values, infos, strict=True):
            await info.await_path_creation()
            spec = {
                "driver": "zarr",
                "kvstore": {"driver": "file", "path": str(info.parent_dir / info.name)},
                "metadata": {"compressor": None, "chunks": value.shape},
                "store_data_equal_to_fill_value": True,
                # `atomic_path` syncs everything once, at the end.
                "context": {"file_io_sync": False},
            }
            array = await tensorstore.open(spec, create=True, shape=value.shape, dtype=value.dtype)
            await array.write(value)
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
    # Orbax warns at every save that a format we do not use is absent.
    logging.getLogger("absl").addFilter(lambda record: "merge of OCDBT" not in record.getMessage())
    handler = ocp.PyTreeCheckpointHandler(
        use_ocdbt=False, multiprocessing_options=alone, type_handler_registry=types
    )
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def save_tree(folder: Path, tree: dict[str, Any]) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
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
        return _checkpointer().restore(folder.resolve())
    except Exception as error:  # orbax and tensorstore raise many kinds, even a bare Exception
        cause = str(error).partition("\n")[0][:200]
        raise UserError(f"The weights in {folder} are missing or damaged ({cause}).") from None


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())
