"""`bundl inspect`: what would be read from a corpus, repaired or left out."""

import argparse
import dataclasses
import json
import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from bundl_jax import console
from bundl_jax.annotation.review import source_name
from bundl_jax.data.datasets import DATASETS, ReadOptions, read_corpus
from bundl_jax.data.datasets.kaggle import ClipSource
from bundl_jax.data.edf import EdfSource, signal_warnings
from bundl_jax.data.montages import MONTAGES, montage_channels
from bundl_jax.data.recording import Corpus, Recording, SignalSource
from bundl_jax.errors import UserError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("root", type=Path, metavar="ROOT", help="a corpus, or a single file")
    parser.add_argument(
        "--dataset", metavar="NAME", help=f"{', '.join(DATASETS)} (default: recognised)"
    )
    parser.add_argument("--json", action="store_true", help="print every recording, as JSON")
    parser.add_argument("--recordings", action="store_true", help="a row for each recording")
    parser.add_argument(
        "--montage",
        help=f"{', '.join(MONTAGES)}, as_recorded_N, or labels such as LA1,LA2 "
        "(default: the dataset's)",
    )
    parser.add_argument("--interpolate", action="store_true", help="allow missing electrodes")
    parser.add_argument(
        "--scan", action="store_true", help="read all samples, to find flat or non-finite stretches"
    )
    group = parser.add_argument_group("reader options")
    for option in dataclasses.fields(ReadOptions):
        flags = dict.fromkeys([f"--{option.name.replace('_', '-')}", f"--{option.name}"])
        group.add_argument(*flags, default=option.default, help=option.metadata["help"])


def run(args: argparse.Namespace) -> None:
    options = {
        option.name: getattr(args, option.name) for option in dataclasses.fields(ReadOptions)
    }
    corpus = read_corpus(args.root, args.dataset, ReadOptions(**options))
    montage = args.montage or DATASETS[corpus.name].montage
    montage_channels(montage)
    usable, findings = _check_signals(corpus.recordings, montage, args.interpolate, args.scan)
    warnings = list(dict.fromkeys(corpus.warnings + findings))
    if args.json:
        recordings = [_describe(r, r.name in usable) for r in corpus.recordings]
        content = {"dataset": corpus.name, "montage": montage, "recordings": recordings}
        print(json.dumps({**content, "warnings": warnings}, indent=2))
    else:
        by_recording = args.recordings or len(corpus.recordings) == 1
        _print_summary(corpus, montage, usable, by_recording, warnings)


def _check_signals(
    recordings: Sequence[Recording], montage: str, interpolate: bool, scan: bool
) -> tuple[set[str], list[str]]:
    """The names of the recordings that open in the montage, and what opening them showed."""
    usable, findings = set(), []
    # The stretches of a file share its source, which is opened and scanned once.
    sources = defaultdict(list)
    for recording in recordings:
        if isinstance(recording.source, EdfSource | ClipSource):
            sources[recording.source].append(recording.name)
    if not sources:
        return set(), []
    with console.progress_bar() as progress:
        for source, names in progress.track(sources.items(), description="Opening signals"):
            try:
                signal = source.open(montage, interpolate)
                found = [*signal.warnings, *(signal_warnings(signal) if scan else ())]
            except UserError as error:
                findings.append(f"{error}{_other_montages(source, montage)}")
                continue
            usable.update(names)
            findings += [f"{source.path}: {warning}" for warning in found]
    return usable, findings


def _other_montages(source: SignalSource, refused: str) -> str:
    for montage in MONTAGES:
        if montage == refused:
            continue
        try:
            source.open(montage)
        except UserError:
            continue
        return f" It opens with --montage {montage}."
    return ""


def _describe(recording: Recording, usable: bool) -> dict[str, Any]:
    return {
        "name": recording.name,
        "subject": recording.subject,
        "start_s": recording.start_s,
        "duration_s": None if math.isnan(recording.duration_s) else recording.duration_s,
        "seizures": [[event.onset_s, event.offset_s] for event in recording.events],
        "seizure_raters": [event.rater for event in recording.events],
        "seizure_confidences": [event.confidence for event in recording.events],
        "raters": recording.raters,
        "onset_channels": recording.onset_channels,
        "partition": recording.partition,
        "labelled": recording.is_labelled,
        "latency_s": recording.latency_s,
        "usable": usable,
    }


def _print_summary(
    corpus: Corpus, montage: str, usable: set[str], by_recording: bool, warnings: Sequence[str]
) -> None:
    groups = defaultdict(list)
    for recording in corpus.recordings:
        groups[recording.name if by_recording else recording.subject].append(recording)
    table = Table(box=None, pad_edge=False)
    table.add_column("Recording" if by_recording else "Subject", overflow="fold")
    for heading in ("Files", "Usable", "Length", "Seizures", "Seizure s"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, recordings in groups.items():
        table.add_row(_printable(name), *_totals(recordings, usable))
    table.add_row("Total", *_totals(corpus.recordings, usable), style="bold")

    subjects = {recording.subject for recording in corpus.recordings}
    lines = ["", f"Usable: the signals are there and open in the {montage} montage."]
    if crops := sum(source_name(recording) != recording.name for recording in corpus.recordings):
        lines.append(f"Length is that of the reviewed time. Stretches cut from files: {crops}.")
    if unknown := sum(math.isnan(recording.duration_s) for recording in corpus.recordings):
        lines.append(f"+: without recordings of unknown length ({unknown}).")
    if unlabelled := sum(not recording.is_labelled for recording in corpus.recordings):
        lines.append(f"Recordings without labels, whose seizures are unknown: {unlabelled}.")
    if raters := sorted({rater for recording in corpus.recordings for rater in recording.raters}):
        lines.append(f"Seizures are summed over the raters {', '.join(raters)}.")
    lines += ["", f"Repaired, left out or worth a look: {len(warnings) or 'nothing'}"]
    lines += [f"- {warning}" for warning in warnings]

    stdout = Console(markup=False, highlight=False, emoji=False)
    stdout.print(f"Dataset: {corpus.name}. Subjects: {len(subjects)}.\n")
    stdout.print(table)
    stdout.print("\n".join(map(_printable, lines)), soft_wrap=True)


def _totals(recordings: Sequence[Recording], usable: set[str]) -> list[str]:
    known_s = [r.duration_s for r in recordings if not math.isnan(r.duration_s)]
    minutes, seconds = divmod(round(sum(known_s)), 60)
    events = [event for recording in recordings for event in recording.events]
    return [
        str(_count_files(recordings)),
        str(_count_files([recording for recording in recordings if recording.name in usable])),
        f"{minutes // 60}:{minutes % 60:02}:{seconds:02}{'+' * (len(known_s) < len(recordings))}",
        f"{len(events):,}",
        f"{sum(event.duration_s for event in events):,.0f}",
    ]


def _count_files(recordings: Sequence[Recording]) -> int:
    return len(set(map(source_name, recordings)))


def _printable(text: str) -> str:
    """Names come from users' files, and a terminal would obey control characters in them."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
