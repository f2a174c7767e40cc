"""Train EEG seizure detectors on imperfect labels."""

from bundl_jax.methods.losses import bundl_loss, clean_label_posterior, mc_dropout

__all__ = ["bundl_loss", "clean_label_posterior", "mc_dropout"]
