"""The objects under one `gs://` address, by their names relative to it."""

import base64
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager

import fsspec
from etils import epath

from bundl_jax.errors import UserError


class Objects:
    """Whatever goes wrong, but for a missing object, is a `UserError` that names the address."""

    def __init__(self, url: str) -> None:
        self.url, self._root = url, epath.Path(url)

    def digests(self) -> dict[str, str | None]:
        """The `digest` of each object, where the bucket knows it."""
        # epath lists one folder a request, and a sweep has tens of thousands.
        with self._explained():
            files, root = fsspec.url_to_fs(self.url, use_listings_cache=False)
            found = files.find(f"{root}/", detail=True)
        return {
            path.removeprefix(f"{root}/"): about.get("md5Hash")
            for path, about in found.items()
            if about["type"] == "file" and not path.endswith("/")
        }

    def read(self, name: str) -> bytes | None:
        """None if there is no such object."""
        with self._explained():
            try:
                return (self._root / name).read_bytes()
            except FileNotFoundError:
                return None

    def write(self, name: str, content: bytes) -> None:
        """The object appears whole or not at all."""
        with self._explained():
            (self._root / name).write_bytes(content)

    def delete(self, name: str) -> None:
        with self._explained():
            (self._root / name).unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # From HTTP, the credentials' library or the file system's.
            cause = str(error).partition("\n")[0][:300]
            raise UserError(
                f"Cannot use {self.url} ({type(error).__name__}: {cause}). Check that the bucket "
                "exists, and that this machine's Google Cloud credentials give access to it."
            ) from None


def digest(content: bytes) -> str:
    return base64.b64encode(hashlib.md5(content, usedforsecurity=False).digest()).decode()
