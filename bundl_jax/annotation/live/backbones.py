"""Choosing a project's backbone and guide, and writing what they say of every window."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bundl_jax.annotation.detector_features import write_detector_features
from bundl_jax.annotation.live.project import SCRATCH, Project
from bundl_jax.data.cache import PreparedRecording, prepare
from bundl_jax.data.derivation import name_a_few
from bundl_jax.data.montage_choice import opens
from bundl_jax.data.montages import MONTAGES
from bundl_jax.data.preprocessing import Preprocessing
from bundl_jax.errors import UserError
from bundl_jax.inference.saved_model import SavedModel, load_model
from bundl_jax.storage import atomic_path
from bundl_jax.workdir import SPECTRAL

logger = logging.getLogger(__name__)

# Gives the `spectral` network that the simulator pretrains; it may write into the folder.
Pretrain = Callable[[Path], SavedModel]

_PRETRAINED_MONTAGE = "double_banana"


def with_backbone(project: Project) -> Project:
    """Settles a backbone that was left open: `spectral` wherever it can read the EEG."""
    options = project.options
    if options.backbone:
        return project
    obstacle = "--epochs asks for pretraining" if options.epochs else _obstacle(project)
    backbone = "small" if obstacle else SPECTRAL
    logger.info("Backbone: %s%s.", backbone, f", since {obstacle}" if obstacle else "")
    return replace(project, options=replace(options, backbone=backbone))


def check_readable(project: Project) -> None:
    """Refuses what would otherwise fail only after pretraining, or on the first page."""
    settings = project.preprocessing
    for recording in project.recordings.values():
        assert recording.source is not None
        recording.source.open(settings.montage, settings.interpolate)
    for flag in ("backbone", "guide"):
        if getattr(project.options, flag) == SPECTRAL and (obstacle := _obstacle(project)):
            other = "small" if flag == "backbone" else "none"
            raise UserError(
                f"--{flag} {SPECTRAL} has learned from scalp EEG alone, but {obstacle}. "
                f"Use --{flag} {other}."
            )


def load_detector(folder: Path) -> SavedModel:
    model = load_model(folder)
    if model.architecture.name != SPECTRAL:
        raise UserError(
            f"{folder} is a {model.architecture.name} model; of the detectors, only {SPECTRAL} "
            "can be a --backbone."
        )
    return model


def prepared_recordings(project: Project, preprocessing: Preprocessing) -> list[PreparedRecording]:
    prepared = prepare(list(project.recordings.values()), preprocessing, project.folder / SCRATCH)
    if found := [f"{p.recording.name}: {text}" for p in prepared for text in p.warnings]:
        logger.warning("Worth a look (`bundl inspect --scan` lists all): %s", name_a_few(found))
    return prepared


def run_detector(project: Project, model: SavedModel, is_guide: bool) -> Path:
    """Returns the file of its features, among the project's scratch files."""
    path, counts = project.folder / SCRATCH / "features.npy", np.diff(project.offsets).tolist()
    write_detector_features(path, model, prepared_recordings(project, model.preprocessing), counts)
    if is_guide:
        with atomic_path(project.guide_path) as partial, partial.open("wb") as file:
            np.save(file, np.array(np.load(path, mmap_mode="r")[:, 0]))
    return path


def _obstacle(project: Project) -> str:
    """Why the pretrained network cannot read the recordings; "" if it can."""
    if project.preprocessing.montage not in MONTAGES:
        return f"{project.preprocessing.montage} is not one of the scalp montages"
    unfit = [
        name
        for name, recording in project.recordings.items()
        if not (recording.source and opens(recording.source, _PRETRAINED_MONTAGE, interpolate=True))
    ]
    return f"the montage {_PRETRAINED_MONTAGE} does not fit {name_a_few(unfit)}" if unfit else ""
