"""The loop behind `bundl annotate`: ask a person, store the answers, retrain. See docs/annotate.md.

Only `start`, `backbones`, `learning` and `choosing` load JAX; the others import them late.
"""
