"""A sample is one packed row of little-endian doubles, so it is cheap to hold, compare and store.

The columns are time_s, current_a, temperature_c, cycle, and then each cell's voltage. NaN marks a gap; the time and
the current are always finite.
"""

import math
import struct
from collections.abc import Sequence
from functools import cache

import numpy as np

from cellgauge.arrays import Floats

TIME, CURRENT, TEMPERATURE, CYCLE, FIRST_CELL = range(5)
_TIME = struct.Struct("<d")

# Outside these a reading is a sensor's fault or its code for "not connected".
CELL_RANGE_V = (0.5, 5.5)
TEMPERATURE_RANGE_C = (-39.5, 120.0)
CYCLE_RANGE = (0.0, 1e6)
CURRENT_RANGE_A = (-1e5, 1e5)


@cache
def _layout(cells: int) -> struct.Struct:
    return struct.Struct(f"<{FIRST_CELL + cells}d")


def pack_row(time_s: float, current_a: float, temperature_c: float, cycle: float, cell_v: Sequence[float]) -> bytes:
    return _layout(len(cell_v)).pack(time_s, current_a, temperature_c, cycle, *cell_v)


def row_time_s(row: bytes) -> float:
    time_s: float = _TIME.unpack_from(row)[0]
    return time_s


def with_time(row: bytes, time_s: float) -> bytes:
    return _TIME.pack(time_s) + row[_TIME.size :]


def row_cells(row: bytes) -> int:
    return len(row) // 8 - FIRST_CELL


def unpack_row(row: bytes) -> tuple[float, ...]:
    return _layout(row_cells(row)).unpack(row)


def mean_v(cell_v: Sequence[float]) -> float:
    """Over the cells that have a reading; NaN if none has."""
    total_v = sum(cell_v)
    if math.isnan(total_v):
        cell_v = [voltage_v for voltage_v in cell_v if not math.isnan(voltage_v)] or [math.nan]
        total_v = sum(cell_v)
    return total_v / len(cell_v)


def as_table(rows: bytes, cells: int) -> Floats:
    """Joined rows as a read-only (samples, columns) array."""
    return np.frombuffer(rows, dtype="<f8").reshape(-1, FIRST_CELL + cells)


def within(value: float, limits: tuple[float, float]) -> float:
    return value if limits[0] <= value <= limits[1] else np.nan
