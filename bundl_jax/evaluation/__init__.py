"""Scores, statistics and costs."""
