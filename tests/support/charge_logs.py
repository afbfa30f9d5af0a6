"""Made-up cycles with known answers, and ways to write them down."""

import datetime
from typing import NamedTuple

import numpy as np

START = datetime.datetime(2024, 3, 14, 23, 20)  # so that a charge runs past midnight
CURRENT_A = 0.75


class Row(NamedTuple):
    n: int
    s: float
    step: int
    step_s: float
    state: str  # R, C or D
    v: float
    a: float
    ah: float  # within the step

    @property
    def when(self):
        return START + datetime.timedelta(seconds=self.s)


def open_circuit_v(charged):
    return 3.0 + 0.5 * (1 - np.exp(-charged / 0.04)) + 0.65 * charged


def cycle_rows(period_s=10, capacity_ah=0.75, steps="RDRCVR", depth=1.0, current_a=CURRENT_A):
    """Rest, Discharge, Charge and constant Voltage, logged as a cycler does: one period into each step."""
    rows = []
    charged = 1.0 if steps.lstrip("R").startswith("D") else 0.0
    for step, kind in enumerate(steps, 1):
        share = {"D": depth, "C": 1 - charged}.get(kind)
        count = round(share * capacity_ah / current_a * 3600 / period_s) if share else int(600 / period_s)
        for index in range(1, count + 1):
            amps = {"R": 0, "D": -current_a, "C": current_a, "V": current_a * 0.8 * np.exp(-4 * index / count)}[kind]
            charged = min(1.0, max(0.0, charged + amps * period_s / 3600 / capacity_ah))
            volts = open_circuit_v(charged) + 0.05 * np.sign(amps)
            step_s, state = index * period_s, kind.replace("V", "C")
            row = (
                len(rows) * period_s,
                step,
                step_s,
                state,
                round(volts, 4),
                round(amps, 4),
                abs(amps) * step_s / 3600,
            )
            rows.append(Row(len(rows) + 1, *row))
    return rows


ROWS = cycle_rows()
CHARGE_ROWS = [row for row in ROWS if row.step == 4]


def table(header, line, rows=ROWS, end="\n"):
    return end.join([header, *map(line, rows)]) + end


def plain(rows=ROWS):
    return table("time_s,voltage_v,current_a", lambda r: f"{r.s},{r.v},{r.a}", rows)


def clock(seconds, fraction=""):
    return f"{int(seconds // 3600):02}:{int(seconds % 3600 // 60):02}:{int(seconds % 60):02}{fraction}"


def assert_holds_the_charge(log, slack_s=0.01):
    """The log's one charge is that of ROWS, sample for sample."""
    (charge,) = log.charges()
    np.testing.assert_allclose(charge.time_s, [row.s for row in CHARGE_ROWS], atol=slack_s)
    np.testing.assert_allclose(charge.cell_v[0], [row.v for row in CHARGE_ROWS], atol=1e-6)
    np.testing.assert_allclose(charge.current_a, CURRENT_A, rtol=1e-6)
