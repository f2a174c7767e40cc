"""The loop behind `bundl annotate`: ask a person, store the answers, retrain. See docs/annotate.md.

Only `start`, `learning` and `choosing` load JAX, and the other modules import them late, if at all.
"""
