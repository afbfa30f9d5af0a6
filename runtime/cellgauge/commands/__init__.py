"""Subcommands of the base install. Each module has `configure(parser)` and `run(arguments)`."""
