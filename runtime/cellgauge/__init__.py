"""Lithium-ion state of health and remaining life from one constant-current charge."""

from cellgauge.bundle.reading import load_model
from cellgauge.cell_type import CellType
from cellgauge.charges import Charge, find_charges
from cellgauge.diagnosis import Diagnosis, PastDiagnosis
from cellgauge.errors import BundleError, CellgaugeError, UsageError
from cellgauge.model import Model
from cellgauge.policy import Policy

__version__ = "0.1.0"
__all__ = [
    "BundleError",
    "CellType",
    "CellgaugeError",
    "Charge",
    "Diagnosis",
    "Model",
    "PastDiagnosis",
    "Policy",
    "UsageError",
    "find_charges",
    "load_model",
]
