"""Find the constant-current charges in a stream of samples."""

from dataclasses import dataclass

import numpy as np

from cellgauge.arrays import Floats


@dataclass(frozen=True)
class Charge:
    """The constant-current part of one charge of cells in series."""

    time_s: Floats  # (samples,) finite and strictly increasing, on the caller's clock
    current_a: Floats  # (samples,) finite
    cell_v: Floats  # (cells, samples); NaN where a cell has no reading
    level_a: float  # the constant current
    temperature_c: float | None = None  # typical of the charge

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])


def find_charges(
    time_s: Floats, cell_v: Floats, current_a: Floats, temperature_c: Floats | None = None
) -> list[Charge]:
    """Every constant-current charge, in order. `cell_v` is (cells, samples); the others are (samples,)."""
    charging = np.isfinite(time_s) & (current_a > 0)
    edges = np.flatnonzero(np.diff(charging, prepend=False, append=False)).reshape(-1, 2)
    charges = []
    for first, end in edges:
        level_a = float(np.median(current_a[first:end]))
        rows = first + np.flatnonzero(np.abs(current_a[first:end] - level_a) < 0.03 * level_a)
        rows = rows[np.diff(time_s[rows], prepend=-np.inf) > 0]
        if len(rows) >= 5:
            typical_c = None if temperature_c is None else float(np.median(temperature_c[rows]))
            charges.append(Charge(time_s[rows], current_a[rows], cell_v[:, rows], level_a, typical_c))
    return charges
