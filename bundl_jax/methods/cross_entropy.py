"""Stages that differ from plain cross-entropy only in the labels they see."""

from dataclasses import dataclass
from typing import ClassVar

from bundl_jax.methods.base import Stage


@dataclass(frozen=True)
class Pretrain(Stage):
    """Learns from windows far from any annotated boundary; every method continues from it."""

    name: str = "pretrain"

    confident_windows_only: ClassVar[bool] = True


@dataclass(frozen=True)
class Relabelled(Stage):
    """Learns from labels whose boundaries were first corrected from each subject's spectra."""

    name: str = "boundary"

    corrected_labels: ClassVar[bool] = True


@dataclass(frozen=True)
class Oracle(Stage):
    """Learns from the clean labels: the ceiling for any correction."""

    name: str = "oracle"

    clean_labels: ClassVar[bool] = True
