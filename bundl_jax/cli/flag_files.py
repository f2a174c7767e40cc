"""`--flagfile`, in Abseil's syntax, for a file in any encoding that an editor or a shell saves."""

from collections.abc import Sequence
from pathlib import Path

from bundl_jax.data.text import read_text
from bundl_jax.errors import UserError


def with_flagfiles(argv: Sequence[str], within: Sequence[Path] = ()) -> list[str]:
    """`argv` with the flags of each file in its place. `within` are the files being read."""
    expanded, rest = [], list(argv)
    while rest:
        argument = rest.pop(0)
        flag, equals, name = argument.partition("=")
        if flag not in ("--flagfile", "-flagfile"):
            expanded.append(argument)
            continue
        if not (name := rest.pop(0) if rest and not equals else name.strip()):
            raise UserError("--flagfile names no file. Write --flagfile=FILE.")
        path = Path(name).expanduser()
        if path.resolve() in within:
            raise UserError(f"The flag file {path} includes itself. Remove that --flagfile.")
        # A pipe, as a shell gives for <(...), has no size to check.
        text = path.read_text("utf-8-sig") if path.is_fifo() else read_text(path)
        lines = (line.strip() for line in text.splitlines())
        flags = [line for line in lines if line and not line.startswith(("#", "//"))]
        expanded += with_flagfiles(flags, [*within, path.resolve()])
    return expanded
