"""Keeps the public names of earlier releases importable. `names.py` lists them.

No other code knows of an old name: an import hook adds them to the modules that lost them, and
stands in for the modules that are gone.
"""

import importlib
import pkgutil
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from bundl_jax.aliases.names import MOVED_MODULES, MOVED_NAMES


def install(package: str) -> None:
    """Called by the package itself, so that someone else's `experiments` is left alone."""
    sys.meta_path.insert(0, _Finder(package))


class _Finder:
    def __init__(self, package: str) -> None:
        self._prefix = f"{package}."

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(self._prefix) or name not in MOVED_MODULES | MOVED_NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            is_package = any(old.startswith(f"{name}.") for old in MOVED_MODULES | MOVED_NAMES)
            return ModuleSpec(name, _StandIn(), is_package=is_package)  # type: ignore[arg-type]
        spec.loader = _WithOldNames(name, spec.origin)
        return spec


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_old_names(module)


class _StandIn:
    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_old_names(module)


def _add_old_names(module: ModuleType) -> None:
    """They are looked up on first use, since most live in modules that import this one."""
    moved, successor = MOVED_NAMES.get(module.__name__, {}), MOVED_MODULES.get(module.__name__)

    def public_names() -> list[str]:
        inherited = vars(importlib.import_module(successor)) if successor else {}
        return sorted(n for n in {*vars(module), *moved, *inherited} if not n.startswith("_"))

    def look_up(name: str) -> Any:
        if name == "__all__":
            return public_names()
        if name in moved:
            return pkgutil.resolve_name(moved[name])
        if successor and name in public_names():
            found = getattr(importlib.import_module(successor), name)
            # A submodule has old names of its own, which importing it adds.
            if f"{module.__name__}.{name}" not in MOVED_MODULES | MOVED_NAMES:
                return found
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module).update(__getattr__=look_up, __dir__=lambda: [*{*vars(module), *public_names()}])
