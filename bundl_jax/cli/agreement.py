"""`bundl agreement`: how far the raters of a corpus agree."""

import argparse
import json
import logging
from dataclasses import asdict
from pathlib import Path

from bundl_jax.annotation.agreement import Agreement, Differences, measure_agreement
from bundl_jax.cli.reader_options import add_reader_options, reader_options
from bundl_jax.data.datasets import read_corpus
from bundl_jax.errors import UserError

logger = logging.getLogger(__name__)

_JSON_FORMAT_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a corpus or table with raters")
    parser.add_argument("--dataset", metavar="NAME", help="its layout, if not recognised")
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    add_reader_options(parser)


def run(args: argparse.Namespace) -> None:
    corpus = read_corpus(args.path, args.dataset, reader_options(args))
    for warning in corpus.warnings:
        logger.warning("%s", warning)
    try:
        agreement = measure_agreement([r for r in corpus.recordings if not r.label_problem])
    except UserError as error:
        raise UserError(f"{args.path}: {error}") from None
    for warning in agreement.warnings:
        logger.warning("%s", warning)
    print(_as_json(agreement, corpus.warnings) if args.json else _as_text(agreement))


def _as_json(agreement: Agreement, reader_warnings: list[str]) -> str:
    content = {
        "format_version": _JSON_FORMAT_VERSION,
        "cohen_kappa": {"-".join(pair.raters): pair.cohen_kappa for pair in agreement.pairs},
        **asdict(agreement),
        "warnings": [*reader_warnings, *agreement.warnings],
    }
    return json.dumps(content, indent=2)


def _as_text(agreement: Agreement) -> str:
    # Names are quoted and never begin a line, so neither a terminal nor a spreadsheet runs them.
    lines = [f"{agreement.recordings:,} recordings, {agreement.seconds:,} s"]
    lines += (
        f"Rater {rater!r} marked {seconds:,} s"
        for rater, seconds in agreement.seizure_seconds.items()
    )
    lines.append(f"Fleiss' kappa: {_kappa(agreement.fleiss_kappa)}")
    for pair in agreement.pairs:
        first, second = pair.raters
        lines += [
            "",
            f"Raters {first!r} and {second!r}, over {pair.seconds:,} s",
            f"  Cohen's kappa     {_kappa(pair.cohen_kappa)}",
            f"  Unmatched events  {pair.unmatched[0]} of {pair.events[0]} by {first!r}, "
            f"{pair.unmatched[1]} of {pair.events[1]} by {second!r}",
            f"  Marked by both    {pair.matched}",
        ]
        if pair.onset and pair.offset:
            lines.append(f"  Onsets differ     {_differences(pair.onset, second)}")
            lines.append(f"  Offsets differ    {_differences(pair.offset, second)}")
    return "\n".join(lines)


def _kappa(value: float | None) -> str:
    return "undefined (all seconds are of one class)" if value is None else f"{value:.4f}"


def _differences(differences: Differences, second: str) -> str:
    text = (
        f"median {differences.median_s:.1f} s, 75% within {differences.p75_s:.1f} s, "
        f"90% within {differences.p90_s:.1f} s"
    )
    if lag_s := round(differences.signed_median_s, 1):
        text += f"; {second!r} is typically {abs(lag_s)} s {'later' if lag_s > 0 else 'earlier'}"
    return text
