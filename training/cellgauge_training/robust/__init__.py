"""Fitting the robust method."""
