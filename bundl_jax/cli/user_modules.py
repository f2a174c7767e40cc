"""`bundl --import MODULE COMMAND`: running the user's own code first, to register networks."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from pathlib import Path

from bundl_jax.errors import UserError, require


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--import",
        dest="user_modules",
        action="append",
        default=[],
        metavar="MODULE",
        help="a module or .py file of yours that calls bundl_jax.register_model; may be repeated",
    )


def command_of(argv: Sequence[str]) -> str | None:
    """The first argument that does not belong to an `--import`."""
    parser = argparse.ArgumentParser(prog="bundl", add_help=False)
    add_arguments(parser)
    parser.add_argument("rest", nargs=argparse.REMAINDER)
    return next(iter(parser.parse_known_args(argv)[0].rest), None)


def import_all(names: Sequence[str]) -> None:
    """A module is looked for in the working directory first, as by `python -m`."""
    for given in names:
        path = Path(given)
        folder, name = (path.parent, path.stem) if path.suffix == ".py" else (Path(), given)
        require(all(name.split(".")), "--import", given, "a module's name, or a .py file")
        sys.path.insert(0, str(folder.resolve()))
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise UserError(f"--import {given}: {error}. Install it.") from None
            module = None
        if module is None or (path.suffix == ".py" and not path.is_file()):
            raise UserError(f"--import: there is no module or file {given} in {Path.cwd()}.")
        found = Path(getattr(module, "__file__", None) or "")
        if path.suffix == ".py" and found.resolve() != path.resolve():
            raise UserError(f"--import {given}: another module is called {name}; rename the file.")
