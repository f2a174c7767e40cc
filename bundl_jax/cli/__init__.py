"""The `bundl` command: one thin module per subcommand."""
