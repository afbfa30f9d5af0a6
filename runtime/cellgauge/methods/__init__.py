"""The two ways from a screened charge to SoH and RUL."""
