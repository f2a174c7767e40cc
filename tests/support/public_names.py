"""Prints, as JSON, what the names that a release defined stand for in the tree on the path.

python public_names.py RELEASE_TREE
"""

import argparse
import ast
import contextlib
import dataclasses
import dis
import importlib
import inspect
import io
import json
import runpy
import sys
from collections.abc import Mapping
from pathlib import Path
from unittest import mock

PACKAGES = ("bundl_jax", "experiments", "scripts")
VARIANTS = ("", "quick", "study", "kaggle", "kaggle_quick")


def is_public(name):
    return not name.startswith("_")


def defined_names(body, module):
    """What a module defines; a package also offers what it imports from within."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name))
        elif isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            yield from defined_names(node.body, module)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith(f"{module}."):
            yield from (alias.asname or alias.name for alias in node.names)


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith(PACKAGES)


def plain(value):
    """As JSON; anything but data is only said to be there."""
    if value is None or isinstance(value, bool | int | float | str):
        return value if value == value else "nan"
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=str)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return "an object"


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": plain(p.default)})
        for p in found
    ]


def describe(name, thing, found):
    if not callable(thing) or not (is_ours(thing) or inspect.isroutine(thing)):
        found["values"][name] = plain(thing)
        return
    found["signatures"][name] = parameters(thing)
    if inspect.isclass(thing):
        members = {n for base in filter(is_ours, thing.__mro__) for n in attributes(base)}
        found["members"][name] = sorted(filter(is_public, members))
        found["bases"][name] = [base.__name__ for base in thing.__mro__[1:] if not is_ours(base)]
        for member in [*found["members"][name], *{"__call__"} & members]:
            if inspect.isroutine(method := getattr(thing, member, None)):
                found["signatures"][f"{name}.{member}"] = parameters(method)


def attributes(cls):
    """Fields and methods, and what the methods set on `self`."""
    yield from {*vars(cls), *vars(cls).get("__annotations__", ())}
    for method in filter(inspect.isfunction, vars(cls).values()):
        yield from (i.argval for i in dis.get_instructions(method) if i.opname == "STORE_ATTR")


class _Parsing(BaseException):
    pass


def flags(start):
    """Of the parser that `start` builds, with those of its subcommands."""

    def stop(parser, *args, **kwargs):
        # A parser without help only looks ahead.
        if not parser.add_help:
            return parse(parser, *args, **kwargs)
        raise _Parsing(parser)

    parse = argparse.ArgumentParser.parse_known_args
    with mock.patch.object(argparse.ArgumentParser, "parse_known_args", stop):
        try:
            start()
        except _Parsing as parsing:
            return dict(_flags(parsing.args[0]))
    return {}


def _flags(parser, prefix=""):
    position = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from _flags(subparser, f"{prefix}{name} ")
            continue
        position += not action.option_strings
        for flag in action.option_strings or [f"argument {position}"]:
            facts = {"default": plain(action.default), "takes_value": action.nargs != 0}
            choices = action.choices and list(action.choices)
            yield prefix + flag, facts | {"required": action.required, "choices": choices}


def survey(release):
    found = {part: {} for part in ("values", "signatures", "members", "bases", "flags", "configs")}
    found["missing"] = []
    for path in sorted(p for package in PACKAGES for p in (release / package).rglob("*.py")):
        relative = path.relative_to(release)
        module_name = ".".join(relative.with_suffix("").parts).removesuffix(".__init__")
        if not all(map(is_public, module_name.split("."))):
            continue
        try:
            module = importlib.import_module(module_name)
        except ImportError as error:
            found["missing"].append(f"{module_name}: {error}")
            continue
        source = path.read_text(encoding="utf-8")
        names = set(defined_names(ast.parse(source).body, module_name))
        for name in sorted(filter(is_public, names)):
            try:
                describe(f"{module_name}.{name}", getattr(module, name), found)
            except (AttributeError, ImportError) as error:
                found["missing"].append(f"{module_name}.{name}: {error}")
        if "ArgumentParser(" in source and module_name != "bundl_jax.cli.main":
            start = lambda: runpy.run_path(str(relative), run_name="__main__")  # noqa: B023, E731
            found["flags"] |= {f"{module_name} {k}": v for k, v in flags(start).items()}
        if "get_config" in names:
            for variant in getattr(module, "PARTS", VARIANTS):
                with contextlib.suppress(ValueError):
                    config = module.get_config(variant).to_dict()
                    found["configs"][f"{path.name}:{variant}"] = plain(config)

    cli = importlib.import_module("bundl_jax.cli.main")
    for command in cli.COMMANDS:
        found["flags"] |= flags(lambda command=command: cli.main([command]))
    found["tree"] = str(Path(cli.__file__).parents[2])
    return found


if __name__ == "__main__":
    with contextlib.redirect_stdout(io.StringIO()):
        result = survey(Path(sys.argv.pop()))
    print(json.dumps(result))
