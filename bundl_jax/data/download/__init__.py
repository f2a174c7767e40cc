"""Fetching the public corpora: `plan_download` says what is missing, and `download` gets it."""

from bundl_jax.data.download.planning import Plan, plan_download
from bundl_jax.data.download.publishers import PUBLICATIONS, Publication
from bundl_jax.data.download.transfer import download

__all__ = ["PUBLICATIONS", "Plan", "Publication", "download", "plan_download"]
