"""Subcommands that the simulator adds through entry points."""
