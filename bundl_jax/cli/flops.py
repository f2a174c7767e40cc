"""`bundl flops`: the cost of every model and method on a 10-minute, 19-channel recording."""

import argparse
import json
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from bundl_jax.data.montages import ELECTRODES
from bundl_jax.errors import look_up, require
from bundl_jax.evaluation.costs import inference_flops, step_cost, textbook_inference_flops
from bundl_jax.methods import METHODS, can_train
from bundl_jax.methods.cross_entropy import Pretrain
from bundl_jax.models import MODELS, Architecture


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--model", action="append", help="only this model; may be repeated")
    parser.add_argument("--recordings", type=int, default=100, help="to train on (default: 100)")
    parser.add_argument("--epochs", type=int, default=30, help="of each stage (default: 30)")


def run(args: argparse.Namespace) -> None:
    require(args.recordings > 0, "--recordings", args.recordings, "at least 1")
    require(args.epochs > 0, "--epochs", args.epochs, "at least 1")
    steps = args.recordings * args.epochs
    rows = [row for name in args.model or MODELS for row in _rows(name, steps)]
    if args.json:
        print(json.dumps(rows, indent=2))
    else:
        Console().print(_table(rows, args.recordings, args.epochs))


def _rows(model: str, steps: int) -> list[dict[str, Any]]:
    window_s, sfreq = look_up("model", model, MODELS).published_window
    architecture, windows = Architecture(model, ELECTRODES, window_s * sfreq), 600 // window_s
    rows = []
    for method, make_stages in METHODS.items():
        if can_train(make_stages(), MODELS[architecture.name]):
            costs = [
                step_cost(architecture, stage, windows) for stage in (Pretrain(), *make_stages())
            ]
            rows.append(
                {
                    "model": architecture.name,
                    "method": method,
                    "parameters": architecture.count_parameters(),
                    "inference_flops": inference_flops(architecture, windows),
                    "textbook_inference_flops": textbook_inference_flops(architecture, windows),
                    "step_flops": costs[-1].executed,
                    "textbook_step_flops": costs[-1].textbook,
                    "protocol_tflops": steps * sum(cost.executed for cost in costs) / 1e12,
                    "textbook_protocol_tflops": steps * sum(cost.textbook for cost in costs) / 1e12,
                }
            )
    return rows


def _table(rows: list[dict[str, Any]], recordings: int, epochs: int) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD,
        padding=(0, 1, 0, 0),
        show_edge=False,
        caption=(
            "Executed (textbook), per 10-minute, 19-channel recording. Protocol: one model, "
            f"pretraining included, on {recordings} recordings for {epochs} epochs a stage."
        ),
        caption_justify="left",
    )
    table.add_column("Model")
    table.add_column("Method")
    for header in ("Parameters", "Inference\nGFLOPs", "Step\nGFLOPs", "Protocol\nTFLOPs"):
        table.add_column(header, justify="right", no_wrap=True)
    for row in rows:
        pairs = [
            f"{row[name] / unit:.{digits}f} ({row[f'textbook_{name}'] / unit:.{digits}f})"
            for name, unit, digits in [
                ("inference_flops", 1e9, 1),
                ("step_flops", 1e9, 1),
                ("protocol_tflops", 1, 0),
            ]
        ]
        table.add_row(row["model"], row["method"], f"{row['parameters']:,}", *pairs)
    return table
