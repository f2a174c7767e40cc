"""Experiments: their settings, grid, folds and workdir, and how they are trained and scored."""
