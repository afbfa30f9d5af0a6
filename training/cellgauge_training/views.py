"""Each training charge as it was logged, and as a range of made-up BMSs would have logged it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cellgauge.arrays import Bools, Floats, Ints
from cellgauge.charges import Charge
from cellgauge.features.binned import BinnedCharge, bin_charge
from cellgauge.trace import LEAST_SAMPLES, trace_of
from cellgauge_training.curves import as_charge, between, dense_curve
from cellgauge_training.datasets.dataset import Curve
from cellgauge_training.records import CellRecord
from cellgauge_training.sensors import Sensor

OFFSET_V = 0.006  # either way
PERIODS_S = (1.0, 60.0)
NOISES_V = (0.0003, 0.01)
ADC_STEPS_V = (0.0, 0.001, 0.001, 0.001, 0.005, 0.01)
LEAST_PART = 0.3  # of the window


class Kind(IntEnum):
    LOGGED = 0
    SHIFTED = 1  # clean, with an offset
    DEGRADED = 2
    PARTIAL = 3  # degraded, and over a part of the window


PLAN = (Kind.LOGGED, Kind.SHIFTED, Kind.SHIFTED, Kind.DEGRADED, Kind.DEGRADED, Kind.DEGRADED, *[Kind.PARTIAL] * 3)


@dataclass(frozen=True)
class Views:
    """Every array has one row a view."""

    binned: BinnedCharge
    kind: Ints
    cell: Ints
    cycle: Floats
    soh_percent: Floats
    rul_cycles: Floats  # NaN where the cell has no end of life

    def __getitem__(self, rows: Bools | Ints) -> "Views":
        binned = BinnedCharge._make(array[rows] for array in self.binned)
        labels = self.cycle[rows], self.soh_percent[rows], self.rul_cycles[rows]
        return Views(binned, self.kind[rows], self.cell[rows], *labels)


def cell_rng(name: str, seed: int, *purpose: int) -> np.random.Generator:
    """Random numbers that depend on the cell alone, not on which others are trained with it."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), *purpose])


def views_of(record: CellRecord, window_v: tuple[float, float], seed: int) -> Views:
    rng = cell_rng(record.name, seed)
    binned, kinds, rows = [], [], []
    for row, logged in enumerate(record.charges):
        true = dense_curve(logged)
        for kind in PLAN:
            charge = logged if kind == Kind.LOGGED else _seen_by_a_bms(true, kind, window_v, rng)
            if charge is not None:
                binned.append(bin_charge(trace_of(charge, window_v), window_v))
                kinds.append(kind)
                rows.append(row)
    cell = np.zeros(len(rows), dtype=np.intp)
    labels = record.cycles[rows], record.soh_percent[rows], record.rul_cycles[rows]
    return Views(_stacked(binned), np.array(kinds), cell, *labels)


def joined(each: Sequence[Views]) -> Views:
    """The views of several cells, which are numbered in this order."""
    return Views(
        _stacked([views.binned for views in each]),
        np.concatenate([views.kind for views in each]),
        np.concatenate([np.full(len(views.kind), cell) for cell, views in enumerate(each)]),
        np.concatenate([views.cycle for views in each]),
        np.concatenate([views.soh_percent for views in each]),
        np.concatenate([views.rul_cycles for views in each]),
    )


def _stacked(binned: Sequence[BinnedCharge]) -> BinnedCharge:
    return BinnedCharge._make(np.concatenate(arrays) for arrays in zip(*binned, strict=True))


def _seen_by_a_bms(true: Curve, kind: Kind, window_v: tuple[float, float], rng: np.random.Generator) -> Charge | None:
    true_period_s = true.time_s[1] - true.time_s[0]
    offset_v = rng.uniform(-OFFSET_V, OFFSET_V)
    sensor = Sensor(period_s=true_period_s, offset_v=offset_v)
    if kind != Kind.SHIFTED:
        period_s, noise_v = (float(np.exp(rng.uniform(*np.log(ends)))) for ends in (PERIODS_S, NOISES_V))
        step_v = rng.choice(ADC_STEPS_V)
        sensor = Sensor(period_s=max(period_s, true_period_s), noise_v=noise_v, step_v=step_v, offset_v=offset_v)
    if kind == Kind.PARTIAL:
        width_v = window_v[1] - window_v[0]
        lost_v = rng.uniform(0, 1 - LEAST_PART) * width_v
        lost_below = rng.choice([1.0, 1.0, 0.0, rng.uniform()])  # a late start is the usual case
        low_v = window_v[0] + lost_below * lost_v if lost_below > 0 else -np.inf
        true = between(true, low_v, window_v[1] - (1 - lost_below) * lost_v if lost_below < 1 else np.inf)
    if len(true.time_s) * true_period_s < (LEAST_SAMPLES + 2) * sensor.period_s:
        return None
    return as_charge(sensor.log(true, rng))
