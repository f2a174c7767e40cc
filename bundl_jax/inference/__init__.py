"""Saved models and what one does with them."""
