"""`bundl inspect`: what would be read from a corpus, repaired or left out."""

import argparse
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
from bundl_jax.cli.reader_options import add_reader_options, reader_options
from bundl_jax.data.datasets import DATASETS, read_corpus
from bundl_jax.data.datasets.kaggle import ClipSource
from bundl_jax.data.formats import FileSource
from bundl_jax.data.labels import join_events
from bundl_jax.data.montage_choice import choose_montage, opens
from bundl_jax.data.montages import MONTAGES, montage_channels
from bundl_jax.data.opinions import Opinions, merge_opinions
from bundl_jax.data.recording import Corpus, Recording, SignalSource
from bundl_jax.data.signals import signal_warnings
from bundl_jax.errors import UserError
from bundl_jax.reporting.quantities import counted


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
        "(default: as in training)",
    )
    parser.add_argument("--interpolate", action="store_true", help="allow missing electrodes")
    parser.add_argument(
        "--scan",
        action="store_true",
        help="read all samples, to find flat or non-finite stretches and implausible amplitudes",
    )
    parser.add_argument(
        "--raters",
        default="majority",
        metavar="RULE",
        help="majority, unanimous, mean, or the rater to follow (default: %(default)s)",
    )
    add_reader_options(parser)


def run(args: argparse.Namespace) -> None:
    corpus = read_corpus(args.root, args.dataset, reader_options(args))
    montage, advice = (args.montage, []) if args.montage else _montage(corpus, args.interpolate)
    montage_channels(montage)
    opened, findings = _check_signals(corpus.recordings, montage, args.interpolate, args.scan)
    usable = {r.name for r in corpus.recordings if r.name in opened and not r.label_problem}
    opinions = merge_opinions(corpus.recordings, args.raters)
    for_training = [r for r in corpus.recordings if r.name in usable and r.is_labelled]
    training = merge_opinions(for_training, args.raters)
    warnings = list(dict.fromkeys(corpus.warnings + advice + findings + opinions.warnings))
    if args.json:
        content = {
            "dataset": corpus.name,
            "montage": montage,
            "recordings": [
                _describe(recording, merged, recording.name in usable)
                for recording, merged in zip(corpus.recordings, opinions.recordings, strict=True)
            ],
            "training": {
                "raters": args.raters,
                "recordings": len(training.recordings),
                "seizures": len(training.seizures),
                "seizure_s": training.seizure_s,
            },
            "warnings": warnings,
        }
        print(json.dumps(content, indent=2))
    else:
        by_recording = args.recordings or len(corpus.recordings) == 1
        _print_table(corpus.name, opinions.recordings, usable, by_recording)
        _print_notes(corpus, montage, training, warnings)


def _montage(corpus: Corpus, interpolate: bool) -> tuple[str, list[str]]:
    """The one that the dataset's config trains in, and why, if that is not the usual one."""
    usual = DATASETS[corpus.name].montage
    if not DATASETS[corpus.name].free_form:
        return usual, []
    try:
        chosen = choose_montage((r for r in corpus.recordings if r.is_labelled), interpolate)
    except UserError as error:
        return usual, [str(error)]
    advice = f"The files open best with --montage {chosen}, so training takes that one too."
    return chosen, [advice] if chosen != usual else []


def _check_signals(
    recordings: Sequence[Recording], montage: str, interpolate: bool, scan: bool
) -> tuple[set[str], list[str]]:
    """The names of the recordings that open in the montage, and what opening them showed."""
    usable, findings = set(), []
    # The stretches of a file share its source, which is opened and scanned once.
    sources = defaultdict(list)
    for recording in recordings:
        if isinstance(recording.source, FileSource | ClipSource):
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
    other = next((m for m in MONTAGES if m != refused and opens(source, m)), None)
    return f" It opens with --montage {other}." if other else ""


def _describe(recording: Recording, merged: Recording, usable: bool) -> dict[str, Any]:
    return {
        "name": recording.name,
        "subject": recording.subject,
        "start_s": recording.start_s,
        "duration_s": None if math.isnan(recording.duration_s) else recording.duration_s,
        "seizures": [[event.onset_s, event.offset_s] for event in recording.events],
        "seizure_raters": [event.rater for event in recording.events],
        "seizure_confidences": [event.confidence for event in recording.events],
        "merged_seizures": [
            [event.onset_s, event.offset_s] for event in join_events(merged.events)
        ],
        "raters": recording.raters,
        "onset_channels": recording.onset_channels,
        "partition": recording.partition,
        "labelled": recording.is_labelled,
        "label_problem": recording.label_problem or None,
        "latency_s": recording.latency_s,
        "usable": usable,
    }


def _print_table(
    dataset: str, merged: Sequence[Recording], usable: set[str], by_recording: bool
) -> None:
    groups = defaultdict(list)
    for recording in merged:
        groups[recording.name if by_recording else recording.subject].append(recording)
    table = Table(box=None, pad_edge=False)
    table.add_column("Recording" if by_recording else "Subject", overflow="fold")
    for heading in ("Files", "Usable", "Length", "Seizures", "Seizure s"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, recordings in groups.items():
        table.add_row(_printable(name), *_totals(recordings, usable))
    table.add_row("Total", *_totals(merged, usable), style="bold")
    print(f"Dataset: {dataset}. Subjects: {len({recording.subject for recording in merged})}.\n")
    Console(markup=False, highlight=False, emoji=False).print(table)


def _print_notes(corpus: Corpus, montage: str, training: Opinions, warnings: Sequence[str]) -> None:
    lines = [
        "",
        f"Usable: not left out, and the signals are there and open in the {montage} montage.",
    ]
    if crops := sum(source_name(recording) != recording.name for recording in corpus.recordings):
        lines.append(f"Length is that of the reviewed time. Stretches cut from files: {crops}.")
    if unknown := sum(math.isnan(recording.duration_s) for recording in corpus.recordings):
        lines.append(f"+: without recordings of unknown length ({unknown}).")
    if unlabelled := sum(not recording.is_labelled for recording in corpus.recordings):
        lines.append(f"Recordings without labels, whose seizures are unknown: {unlabelled}.")
    if raters := sorted({rater for recording in corpus.recordings for rater in recording.raters}):
        lines.append(f"The raters {', '.join(raters)} are merged by --raters {training.rule}.")
    recordings = counted(len(training.recordings), "recording")
    lines.append(f"Training would see {training.describe()} in {recordings}.")
    lines += ["", f"Repaired, left out or worth a look: {len(warnings) or 'nothing'}"]
    lines += [f"- {warning}" for warning in warnings]
    print("\n".join(map(_printable, lines)))


def _totals(recordings: Sequence[Recording], usable: set[str]) -> list[str]:
    known_s = [r.duration_s for r in recordings if not math.isnan(r.duration_s)]
    minutes, seconds = divmod(round(sum(known_s)), 60)
    events = [event for recording in recordings for event in join_events(recording.events)]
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
