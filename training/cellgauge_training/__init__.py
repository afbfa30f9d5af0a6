"""Data sets, fitting, evaluation and reports."""
