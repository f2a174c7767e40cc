"""`bundl predict`: detect seizures in recordings with a saved model."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

from bundl_jax.annotation.review.deferred import Deferred, write_deferred_page
from bundl_jax.data.datasets.bids_sidecars import bad_channels
from bundl_jax.data.datasets.files import list_files
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.display import open_display
from bundl_jax.data.formats import FORMAT_NAMES, file_source, recording_of
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.data.recording import Recording
from bundl_jax.errors import UserError, require
from bundl_jax.inference import SavedModel, load_model, predict
from bundl_jax.inference.deferral import MIN_CONFIDENCE, check_min_confidence, uncertain_stretches
from bundl_jax.inference.outputs import (
    output_stems,
    write_events,
    write_probabilities,
    write_uncertain,
)
from bundl_jax.reporting.detection_figure import save_detection_figure, summary
from bundl_jax.storage import default_cache_dir
from bundl_jax.training.devices import cache_compilations

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved model's folder")
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help=f"{FORMAT_NAMES}; or a folder of them"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    parser.add_argument("--threshold", type=float, help="from 0 to 1; by default the model's own")
    parser.add_argument(
        "--interpolate", action="store_true", help="estimate missing electrodes from the others"
    )
    parser.add_argument(
        "--min-confidence",
        type=float,
        default=MIN_CONFIDENCE,
        metavar="P",
        help="list time as uncertain where the likelier class is under this (default: %(default)s)",
    )
    parser.add_argument(
        "--review", action="store_true", help="write review.html, to read the uncertain stretches"
    )
    parser.add_argument(
        "--review-items",
        type=int,
        default=50,
        metavar="N",
        help="the most stretches in that page (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    check_min_confidence(args.min_confidence)
    require(args.review_items > 0, "--review-items", args.review_items, "at least 1")
    cache_compilations(default_cache_dir())
    model = load_model(args.model)
    if args.threshold is not None:
        model = replace(model, threshold=args.threshold)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"Cannot make the folder {args.out}: {error.strerror}.") from None

    # `night.*` lists a recording's companion files too.
    files = list(dict.fromkeys(file for path in args.files for file in _recordings(path)))
    failed, deferred = [], []
    for number, (file, stem) in enumerate(zip(files, output_stems(files), strict=True), start=1):
        logger.info("[%d/%d] %s", number, len(files), file)
        if str(stem) != file.stem:
            logger.warning(
                "%s shares its name with another file; its results are %s_*.", file, args.out / stem
            )
        try:
            found = _process(model, file, stem, args)
        except (UserError, OSError) as error:
            if len(files) == 1:
                raise
            logger.error("%s", error)
            failed.append(str(file))
        else:
            if args.review:
                deferred.append(found)
    if deferred:
        _write_review(model, deferred, args)
    if failed:
        raise UserError(f"{len(failed)} of {len(files)} files failed: {name_a_few(failed)}.")


def _recordings(path: Path) -> list[Path]:
    if not path.is_dir():
        return [recording_of(path)]
    files = list_files(path)
    for sentence in files.unreadable:
        logger.warning("%s", sentence)
    # A folder without any then fails as a bad file does, and the other paths are still done.
    return files.signals or [path]


def _process(model: SavedModel, file: Path, name: Path, args: argparse.Namespace) -> Deferred:
    if file.is_dir():
        raise UserError(f"{file} holds no recording in {FORMAT_NAMES}. Check the path.")
    stem = args.out / name
    events, probabilities = Path(f"{stem}_events.tsv"), Path(f"{stem}_probabilities.csv")
    if events.exists() and not probabilities.exists():
        raise UserError(
            f"{events} has no {probabilities.name} beside it, so it may be someone's annotations. "
            "Move it, or choose another --out."
        )
    detection = predict(model, file, interpolate=args.interpolate)
    for warning in detection.warnings:
        logger.warning("%s", warning)
    write_probabilities(probabilities, detection)
    stretches = uncertain_stretches(detection, args.min_confidence)
    uncertain = Path(f"{stem}_uncertain.csv")
    write_uncertain(uncertain, stretches)
    source = file_source(file, bad_channels(file))
    display = open_display(source, _preprocessing(model, args))
    save_detection_figure(Path(f"{stem}_detection.png"), detection, display)
    # Last, so that an events file stands for a finished recording.
    write_events(events, detection)
    print(f"{summary(detection)}: {events}")
    share = sum(stretch.duration_s for stretch in stretches) / detection.duration_s
    print(f"Uncertain stretches: {len(stretches)} ({share:.1%} of the time): {uncertain}")
    recording = Recording(name.as_posix(), "", detection.duration_s, source=source)
    return Deferred(recording, detection, stretches)


def _preprocessing(model: SavedModel, args: argparse.Namespace) -> Preprocessing:
    settings = model.preprocessing
    return replace(settings, interpolate=settings.interpolate or args.interpolate)


def _write_review(model: SavedModel, deferred: list[Deferred], args: argparse.Namespace) -> None:
    page = args.out / "review.html"
    shown = write_deferred_page(page, deferred, _preprocessing(model, args), args.review_items)
    total = sum(len(one.stretches) for one in deferred)
    print(f"Uncertain stretches to review: {shown} of {total}: {page}")
