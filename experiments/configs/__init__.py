"""One `get_config(variant)` per experiment. `base.py` has every field and its default."""
