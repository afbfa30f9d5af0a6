"""The ways a BMS can put its samples on the wire."""
