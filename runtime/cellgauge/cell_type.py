"""The cell type and the conditions that a model holds for."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CellType:
    name: str
    rated_capacity_ah: float
    end_of_life: float  # a fraction of the rated capacity
    window_v: tuple[float, float]
    current_a: float  # of a diagnostic charge, through one cell
    temperature_c: float | None = None
    ah_per_cycle: float  # the throughput, one way, of the cycle that remaining life is counted in
