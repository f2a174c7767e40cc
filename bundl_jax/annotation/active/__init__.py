"""Active learning on cached embeddings: train a head on the labels so far, and ask for more.

Reference: Xu et al., J. Neural Eng. 22(4): 046003, 2025.
"""

from bundl_jax.annotation.active.guiding import guided_query
from bundl_jax.annotation.active.head import Head, HeadPredictions, load_head, predict_head
from bundl_jax.annotation.active.pool import Pool
from bundl_jax.annotation.active.querying import Span, query
from bundl_jax.annotation.active.settings import (
    LINEAR_HEAD,
    SMALL_HEAD,
    HeadSettings,
    QuerySettings,
)
from bundl_jax.annotation.active.strategies import STRATEGIES, Strategy
from bundl_jax.annotation.active.training import train_head

__all__ = [
    "LINEAR_HEAD",
    "SMALL_HEAD",
    "STRATEGIES",
    "Head",
    "HeadPredictions",
    "HeadSettings",
    "Pool",
    "QuerySettings",
    "Span",
    "Strategy",
    "guided_query",
    "load_head",
    "predict_head",
    "query",
    "train_head",
]
