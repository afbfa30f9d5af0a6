"""Subcommands that training adds through entry points."""
