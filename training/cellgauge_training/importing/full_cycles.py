"""Keep the cycles whose discharge measures the cell's capacity: from full to empty, at the usual current."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from cellgauge_training.importing.checkup import Report, commonest, listed
from cellgauge_training.importing.cycling import Cycle

_CUTOFF_SPREAD_V = 0.15  # the voltage falls steeply there, so the last sample may be well above it
_MARGIN_V = 0.04
_RATE_TOLERANCE = 0.2


def full_cycles(cycles: list[Cycle], cutoff_v: float | None, report: Report) -> list[Cycle]:
    def keep(holds: Callable[[Cycle], bool], others: str) -> None:
        if skipped := [cycle.number for cycle in cycles if not holds(cycle)]:
            report(f"skipped discharges {others}: {listed(skipped)}")
            cycles[:] = filter(holds, cycles)

    cycles = list(cycles)
    keep(lambda cycle: not cycle.has_hole and math.isfinite(cycle.lowest_v), "with a hole in the log")
    if cycles:
        empty_v = cutoff_v or _recurring_limit([cycle.lowest_v for cycle in cycles], _CUTOFF_SPREAD_V)
        keep(
            lambda cycle: cycle.lowest_v - 2 * cycle.last_step_v < empty_v + _MARGIN_V,
            f"that stop short of {empty_v:.2f} V (--cutoff)",
        )
    keep(lambda cycle: math.isfinite(cycle.highest_v), "with no charge logged before them")
    if cycles:
        full_v = -_recurring_limit([-cycle.highest_v for cycle in cycles], _MARGIN_V)
        keep(lambda cycle: cycle.highest_v > full_v - _MARGIN_V, f"after a charge short of {full_v:.2f} V")
        usual_a = commonest([cycle.discharge_a for cycle in cycles], _RATE_TOLERANCE)
        keep(lambda cycle: abs(cycle.discharge_a - usual_a) <= _RATE_TOLERANCE * usual_a, f"not at {usual_a:.3g} A")
    return cycles


def _recurring_limit(ends_v: Sequence[float], margin_v: float) -> float:
    """The lowest end that comes back over at least half of the record, as checkups do and formation does not."""
    values_v = np.array(ends_v)
    for level_v in np.unique(values_v.round(3)):
        reaching = np.flatnonzero(np.abs(values_v - level_v) < margin_v)
        if np.ptp(reaching) >= (len(values_v) - 1) / 2:
            return float(np.median(values_v[reaching]))
    return float(values_v.min())
