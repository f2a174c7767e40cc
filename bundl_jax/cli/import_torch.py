"""`bundl import-torch`: a published PyTorch state dict becomes a saved model."""

import argparse
from pathlib import Path

from bundl_jax.inference.torch_import import import_checkpoint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "checkpoint", type=Path, metavar="CHECKPOINT", help="a DeepSOZ or CNN state dict"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL", help="a new folder")


def run(args: argparse.Namespace) -> None:
    model = import_checkpoint(args.checkpoint)
    model.save(args.out)
    head = " with its localization head" if model.architecture.localize else ""
    print(
        f"Saved {model.architecture.name}{head} to {args.out}. Its threshold, "
        f"{model.threshold:g}, is not tuned; `bundl predict --threshold` sets another."
    )
