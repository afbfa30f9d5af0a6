"""Incremental capacity (dQ/dV) features of a constant-current charge."""
