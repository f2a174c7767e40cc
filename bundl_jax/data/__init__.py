"""From files to cached windows. NumPy only."""
