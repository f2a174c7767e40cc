"""Starting a project: preprocessing, pretraining and embedding, each of which resumes."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax

from bundl_jax.annotation.active import STRATEGIES
from bundl_jax.annotation.live.learning import set_up_jax
from bundl_jax.annotation.live.project import (
    LOCK,
    MANIFEST,
    SCRATCH,
    Options,
    Project,
    locked,
    read_project,
)
from bundl_jax.annotation.live.sources import locate, survey
from bundl_jax.annotation.swav import SMALL, Backbone, SwavSettings, embed, load_backbone, pretrain
from bundl_jax.data.batches import WindowStore
from bundl_jax.data.cache import prepare
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.montages import MONTAGES, montage_channels, suggest_montage
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError, require, require_choice
from bundl_jax.simulation.intracranial import simulate_intracranial, write_edf_folder
from bundl_jax.storage import PARTIAL_PREFIX, atomic_path, remove

logger = logging.getLogger(__name__)

SIMULATED_SUBJECTS = 8
TRUTH = "simulated-truth.csv"

# With epochs of a fixed size, the small backbone takes as long on any corpus.
PRETRAINING = {"small": replace(SMALL, windows_per_epoch=8192), "resnet50": SwavSettings()}


def start(folder: Path, flags: Mapping[str, Any]) -> Project:
    """Makes a project, or finishes one. `flags` are those `Options` that the user gave."""
    _check_options(_earlier_options(folder), flags)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        options = replace(_earlier_options(folder), **flags)
        if not _is_in_use(folder):
            project = _describe(Project(folder, options))
        elif flags.keys() - {"data"}:
            raise UserError(f"{folder} is in use, so it keeps its options. Give at most --data.")
        else:
            project = locate(read_project(folder), flags.get("data"))
        _embed(project)
    return project


def _is_in_use(folder: Path) -> bool:
    """Then only its embeddings were lost, and its recordings and backbone must stay."""
    return (folder / "labels").exists() or (folder / "rounds").exists()


def _describe(project: Project) -> Project:
    is_new = not (project.folder / MANIFEST).exists()
    project.save()
    try:
        project = _with_recordings(project)
    except UserError:
        # So that the next attempt does not inherit the flag that was wrong.
        if is_new and project.options.data:
            remove(project.folder / MANIFEST)
        raise
    project.save()
    return project


def _earlier_options(folder: Path) -> Options:
    """Those of an interrupted start. Any other content of the folder is refused."""
    if (folder / MANIFEST).exists():
        project = read_project(folder)
        if project.embeddings_path.exists():
            raise UserError(
                f"{folder} is a project already, and was left as it is. "
                "Go on with `bundl annotate query`, or choose a new folder."
            )
        return project.options
    ours = (LOCK, PARTIAL_PREFIX)
    if folder.is_file() or any(not path.name.startswith(ours) for path in folder.glob("*")):
        raise UserError(
            f"{folder} exists and is not empty. Give a new folder for the project, "
            "and the recordings as --data."
        )
    return Options()


def _check_options(earlier: Options, flags: Mapping[str, Any]) -> None:
    options = replace(earlier, **flags)
    require_choice("strategy", options.strategy, STRATEGIES)
    if options.montage:
        montage_channels(options.montage, "--montage")
    if options.data and not Path(options.data).exists():
        raise UserError(f"There is no folder or file {options.data}. Check --data.")
    if options.backbone not in PRETRAINING:
        require("epochs" not in flags, "--epochs", options.epochs, "left out to reuse a backbone")
        _reused_backbone(options)


def _with_recordings(project: Project) -> Project:
    options = project.options
    if not options.data:
        _simulate(project)
        options = replace(options, subjects=options.subjects or str(project.folder / TRUTH))
    project = replace(project, files=survey(Path(options.data or project.data_folder), options))
    montage = options.montage or suggest_montage(project.recordings.values())
    logger.info("Recordings: %d. Montage: %s.", len(project.files), montage)
    # On the scalp, mains and muscle fill the faster band; inside the skull, seizures start there.
    sfreq, high_hz = (125, 40) if montage in MONTAGES else (250, 100)
    preprocessing = Preprocessing(
        montage, sfreq, low_hz=0.5, high_hz=high_hz, clip_sd=0, interpolate=options.interpolate
    )
    return replace(project, preprocessing=preprocessing)


def _simulate(project: Project) -> None:
    if project.data_folder.exists():
        return
    logger.info("No --data: simulating implant clips. %s has their true seizures.", TRUTH)
    corpus = simulate_intracranial(SIMULATED_SUBJECTS, seed=project.options.seed)
    remove(project.folder / TRUTH)
    with atomic_path(project.data_folder) as partial:
        write_edf_folder(corpus, partial, project.folder / TRUTH)


def _embed(project: Project) -> None:
    set_up_jax()
    scratch = project.folder / SCRATCH
    prepared = prepare(list(project.recordings.values()), project.preprocessing, scratch)
    if found := [f"{p.recording.name}: {text}" for p in prepared for text in p.warnings]:
        logger.warning("Worth a look (`bundl inspect --scan` lists all): %s", name_a_few(found))
    store = WindowStore(prepared)
    saved = project.folder / "backbone"
    if _is_in_use(project.folder):
        backbone = load_backbone(saved)
    else:
        backbone = _backbone(project.options, store, scratch / "pretraining")
        remove(saved)
        backbone.save(saved)
    Path(embed(backbone, store, scratch).filename).replace(project.embeddings_path)  # type: ignore[attr-defined]
    remove(scratch)


def _backbone(options: Options, store: WindowStore, folder: Path) -> Backbone:
    if options.backbone not in PRETRAINING:
        return _reused_backbone(options)
    settings = PRETRAINING[options.backbone]
    if settings.backbone != "small" and jax.default_backend() == "cpu":
        logger.warning("%s is sized for an accelerator, and none was found.", settings.backbone)
    settings = replace(settings, epochs=options.epochs or settings.epochs)
    return pretrain(store, range(len(store.prepared)), settings, options.seed, folder)


def _reused_backbone(options: Options) -> Backbone:
    folder = Path(options.backbone)
    is_folder, expected = folder.is_dir(), f"{', '.join(PRETRAINING)} or a folder"
    require(is_folder, "--backbone", options.backbone, expected)
    return load_backbone(folder / "backbone" if (folder / "backbone").is_dir() else folder)
