"""Starting a project: preprocessing, pretraining and embedding, each of which resumes."""

import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax

from bundl_jax.annotation.active import STRATEGIES
from bundl_jax.annotation.live.backbones import (
    Pretrain,
    check_readable,
    load_detector,
    prepared_recordings,
    run_detector,
    with_backbone,
)
from bundl_jax.annotation.live.learning import set_up_jax
from bundl_jax.annotation.live.project import (
    LOCK,
    MANIFEST,
    SCRATCH,
    Options,
    Project,
    is_detector,
    locked,
    read_project,
)
from bundl_jax.annotation.live.sources import locate, survey
from bundl_jax.annotation.swav import SMALL, Backbone, SwavSettings, embed, load_backbone, pretrain
from bundl_jax.data.batches import WindowStore
from bundl_jax.data.montages import MONTAGES, montage_channels, suggest_montage
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError, require, require_choice
from bundl_jax.inference.saved_model import SavedModel
from bundl_jax.simulation.intracranial import simulate_intracranial, write_edf_folder
from bundl_jax.storage import PARTIAL_PREFIX, atomic_path, remove
from bundl_jax.workdir import SPECTRAL

logger = logging.getLogger(__name__)

SIMULATED_SUBJECTS = 8
TRUTH = "simulated-truth.csv"

# With epochs of a fixed size, the small backbone takes as long on any corpus.
PRETRAINING = {"small": replace(SMALL, windows_per_epoch=8192), "resnet50": SwavSettings()}


def start(folder: Path, flags: Mapping[str, Any], spectral: Pretrain | None = None) -> Project:
    """Makes a project, or finishes one.

    Args:
        flags: Those `Options` that the user gave.
        spectral: Gives the pretrained network, which is then the default wherever it can read the
            EEG. `bundl_jax.sweep.copilot.pretrained.pretrained_network` is one.
    """
    defaults = Options(backbone="") if spectral else Options()
    _check_options(_earlier_options(folder, defaults), flags)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        options = replace(_earlier_options(folder, defaults), **flags)
        if not _is_in_use(folder):
            project = _describe(Project(folder, options))
        elif flags.keys() - {"data"}:
            raise UserError(f"{folder} is in use, so it keeps its options. Give at most --data.")
        else:
            project = locate(read_project(folder), flags.get("data"))
        _embed(project, spectral)
    return project


def _is_in_use(folder: Path) -> bool:
    """Then only its embeddings were lost, and its recordings and backbone must stay."""
    return (folder / "labels").exists() or (folder / "rounds").exists()


def _describe(project: Project) -> Project:
    is_new = not (project.folder / MANIFEST).exists()
    project.save()
    try:
        project = _with_recordings(project)
        check_readable(project)
    except UserError:
        # So that the next attempt does not inherit the flag that was wrong.
        if is_new and project.options.data:
            remove(project.folder / MANIFEST)
        raise
    project.save()
    return project


def _earlier_options(folder: Path, defaults: Options) -> Options:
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
    return defaults


def _check_options(earlier: Options, flags: Mapping[str, Any]) -> None:
    options = replace(earlier, **flags)
    require_choice("strategy", options.strategy, STRATEGIES)
    if options.montage:
        montage_channels(options.montage, "--montage")
    if options.data and not Path(options.data).exists():
        raise UserError(f"There is no folder or file {options.data}. Check --data.")
    if options.backbone and options.backbone not in PRETRAINING:
        require("epochs" not in flags, "--epochs", options.epochs, "left out to reuse a backbone")
        if options.backbone != SPECTRAL:
            _load(_reused_folder(options))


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


def _embed(project: Project, spectral: Pretrain | None) -> None:
    set_up_jax()
    scratch, saved = project.folder / SCRATCH, project.folder / "backbone"

    @functools.cache
    def store() -> WindowStore:
        return WindowStore(prepared_recordings(project, project.preprocessing))

    if _is_in_use(project.folder):
        backbone, is_guided = _load(saved), False
    else:
        project = with_backbone(project)
        backbone = _backbone(project, store, spectral)
        remove(saved)
        backbone.save(saved)
        remove(project.guide_path)
        is_guided = project.options.guide != "none"
        if project.options.guide == SPECTRAL and isinstance(backbone, Backbone):
            run_detector(project, _pretrained(project, spectral), is_guide=True)
    if isinstance(backbone, Backbone):
        embeddings = Path(embed(backbone, store(), scratch).filename)  # type: ignore[attr-defined]
    else:
        embeddings = run_detector(project, backbone, is_guided)
    embeddings.replace(project.embeddings_path)
    remove(scratch)


def _backbone(
    project: Project, store: Callable[[], WindowStore], spectral: Pretrain | None
) -> Backbone | SavedModel:
    options = project.options
    if options.backbone == SPECTRAL:
        return _pretrained(project, spectral)
    if options.backbone not in PRETRAINING:
        return _load(_reused_folder(options))
    settings = PRETRAINING[options.backbone]
    if settings.backbone != "small" and jax.default_backend() == "cpu":
        logger.warning("%s is sized for an accelerator, and none was found.", settings.backbone)
    settings = replace(settings, epochs=options.epochs or settings.epochs)
    folder = project.folder / SCRATCH / "pretraining"
    return pretrain(store(), range(len(project.files)), settings, options.seed, folder)


def _pretrained(project: Project, spectral: Pretrain | None) -> SavedModel:
    if spectral is None:
        raise UserError(f"{SPECTRAL} needs its pretrained network; pass it to start as `spectral`.")
    return spectral(project.folder / SCRATCH)


def _reused_folder(options: Options) -> Path:
    folder = Path(options.backbone)
    expected = f"{SPECTRAL}, {', '.join(PRETRAINING)} or a folder"
    require(folder.is_dir(), "--backbone", options.backbone, expected)
    return folder / "backbone" if (folder / "backbone").is_dir() else folder


def _load(folder: Path) -> Backbone | SavedModel:
    return load_detector(folder) if is_detector(folder) else load_backbone(folder)
