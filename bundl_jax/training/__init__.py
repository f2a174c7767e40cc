"""Training steps, lanes, devices and checkpoints."""
