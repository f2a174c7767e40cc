"""The flags for `ReadOptions`, which every command that reads annotations shares."""

import argparse
import dataclasses
from collections.abc import Collection

from bundl_jax.data.datasets.options import ReadOptions


def add_reader_options(parser: argparse.ArgumentParser, only: Collection[str] = ()) -> None:
    group = parser.add_argument_group("reader options")
    for option in dataclasses.fields(ReadOptions):
        if option.name in only or not only:
            flags = dict.fromkeys([f"--{option.name.replace('_', '-')}", f"--{option.name}"])
            group.add_argument(*flags, default=option.default, help=option.metadata["help"])


def reader_options(args: argparse.Namespace) -> ReadOptions:
    names = (option.name for option in dataclasses.fields(ReadOptions))
    return ReadOptions(**{name: getattr(args, name) for name in names if name in args})
