"""Features of EEG windows, learned without labels by swapping assignments between views (SwAV)."""

from bundl_jax.annotation.swav.backbone import Backbone, fresh_backbone, load_backbone
from bundl_jax.annotation.swav.baselines import linear_probe, train_supervised
from bundl_jax.annotation.swav.embeddings import embed
from bundl_jax.annotation.swav.pretraining import pretrain
from bundl_jax.annotation.swav.settings import SMALL, SwavSettings

__all__ = [
    "SMALL",
    "Backbone",
    "SwavSettings",
    "embed",
    "fresh_backbone",
    "linear_probe",
    "load_backbone",
    "pretrain",
    "train_supervised",
]
