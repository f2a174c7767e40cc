"""A file for each built-in config, to name after `--config` or to build on."""
