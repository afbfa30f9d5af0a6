"""The steps behind `cellgauge.charges.find_charges`: order in time, levels of current, and what the voltage shows."""
