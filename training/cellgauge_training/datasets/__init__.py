"""Ageing data sets. This package needs numpy alone, so the simulator can replay one without torch."""
