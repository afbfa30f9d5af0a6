"""State of health and remaining life of lithium-ion cells from one constant-current charge."""

__version__ = "0.1.0"
