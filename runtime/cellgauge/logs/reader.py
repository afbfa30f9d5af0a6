"""Turn a file's records into a log in seconds, volts and amperes, and say how."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellgauge.arrays import Floats, Ints
from cellgauge.charges import Charge, find_charges
from cellgauge.errors import LogError
from cellgauge.logs import timeline, units
from cellgauge.logs.direction import signed_current
from cellgauge.logs.headings import SCALES
from cellgauge.logs.options import ReadOptions
from cellgauge.logs.records import Records, read_records
from cellgauge.logs.selection import Choice
from cellgauge.logs.sources import open_sheets
from cellgauge.logs.stamps import DAY_S
from cellgauge.logs.vocabulary import STEP_TIME, matches
from cellgauge.segmentation.clock import stray_stamps
from cellgauge.segmentation.voltage import mean_cell_v

_HIGHEST_CELL_V = 6.0
_LONGEST_TIME_S = 1e13


@dataclass(frozen=True, kw_only=True)
class Log:
    time_s: Floats  # (samples,) from the first data row; never decreasing
    cell_v: Floats  # (cells, samples); NaN where a reading is missing
    current_a: Floats  # (samples,) positive on charge; NaN where it is missing
    temperature_c: Floats | None
    cycle: Floats | None  # the logger's own count
    start_unix_s: dict[str, float]  # by each order of day and month that the file allows; empty if it has no dates
    columns: dict[str, str]  # for each quantity, the column and the unit used
    repairs: list[str]
    preamble: list[str]  # the lines down to the header

    def charges(self) -> list[Charge]:
        return find_charges(self.time_s, self.cell_v, self.current_a, self.temperature_c)


def read_log(path: str | Path, options: ReadOptions | None = None) -> Log:
    """Read a text table, workbook or binary cycler file. Raises LogError rather than guess where it is ambiguous."""
    options = options or ReadOptions()
    with open_sheets(path, options.encoding) as sheets, np.errstate(all="ignore"):
        return _Interpreter(read_records(sheets, options), options).log()


class _Interpreter:
    def __init__(self, records: Records, options: ReadOptions) -> None:
        self._chosen, self._values, self._repairs = records.selection, records.values, records.repairs
        self._options, self._preamble = options, records.preamble
        self._columns = {"sheet": ", ".join(map(repr, records.sheets))} if records.sheets else {}

    def log(self) -> Log:
        chosen = self._chosen
        cell_v = self._cell_v()
        dates = self._dates(chosen.date) if chosen.date else {}
        time_s, own_dates = self._time_s(dates, cell_v[0])
        time_s[np.abs(time_s) > _LONGEST_TIME_S] = np.nan
        dates = own_dates or dates
        current_a = self._current_a(time_s)
        rows = self._rows_in_order(time_s, cell_v)
        time_s, cell_v = time_s[rows], cell_v[:, rows]
        time_s = self._forward(time_s, None if own_dates or not dates else next(iter(dates.values()))[rows])
        if (spread_s := timeline.spread_within_ticks(time_s)) is not None:
            self._repairs.append(
                f"{chosen.time} is too coarse for its rows; those that share a time were spread evenly"
            )
            time_s = spread_s
        temperature_c = None
        if chosen.temperature:
            self._columns["temperature"] = f"{chosen.temperature} in {chosen.temperature.unit or '°C (assumed)'}"
            temperature_c = units.as_celsius(self._values[chosen.temperature.index], chosen.temperature.unit)[rows]
        starts = {order: date_s[rows][np.isfinite(date_s[rows])][:1] for order, date_s in dates.items()}
        return Log(
            time_s=time_s,
            cell_v=cell_v,
            current_a=self._signed(current_a[rows], cell_v, time_s, rows),
            temperature_c=temperature_c,
            cycle=self._values[chosen.cycle.index][rows] if chosen.cycle else None,
            start_unix_s={order: float(start[0]) for order, start in starts.items() if len(start)},
            columns=self._columns,
            repairs=self._repairs,
            preamble=self._preamble,
        )

    def _cell_v(self) -> Floats:
        voltages = self._chosen.voltages
        cell_v = np.empty((len(voltages), len(self._values[voltages[0].index])))
        described = []
        for row_v, choice in zip(cell_v, voltages, strict=True):
            values = self._values[choice.index]
            unit = units.voltage_unit(choice, values, self._options.voltage_unit)
            np.divide(values, 1 / SCALES["voltage"][unit], out=row_v)
            self._values[choice.index] = row_v  # frees the first copy, which matters for a long log of many cells
            described.append(f"{choice} in {unit}{'' if choice.unit or self._options.voltage_unit else ' (by size)'}")
        self._columns["voltage"] = ", ".join(described)
        if np.isnan(cell_v).all():
            raise LogError(f"{voltages[0]} holds no numbers; choose another column with --voltage-column")
        if units.typical_size(cell_v[0]) > _HIGHEST_CELL_V:
            self._repairs.append(f"{voltages[0]} is too high for one cell; a diagnosis needs each cell's own voltage")
        return cell_v

    def _dates(self, choice: Choice) -> dict[str, Floats]:
        values = self._values[choice.index]
        if choice.kind == "date":
            return timeline.date_readings(values, self._options.date_order)
        unix = timeline.as_unix_s(values) if values.ndim == 1 else None
        return {} if unix is None else dict.fromkeys(("dmy", "mdy"), unix[0])

    def _time_s(self, dates: dict[str, Floats], voltage_v: Floats) -> tuple[Floats, dict[str, Floats]]:
        """The time column in seconds, and its readings as dates if it has any."""
        choice, given = self._chosen.time, self._options.time_unit
        values = self._values[choice.index]
        if choice.kind != "number":
            return self._stamped_time_s(dates)
        unix = timeline.as_unix_s(values)
        unit, basis = given or choice.unit, ""
        if unix and (unit is None or unix[1] == f"Unix {unit}"):
            self._columns["time"] = f"{choice} in {unix[1]}"
            return unix[0], dict.fromkeys(("dmy", "mdy"), unix[0])
        if unit is None:
            current_unit = self._options.current_unit or (self._chosen.current and self._chosen.current.unit)
            counted = self._counted_scale(values) if current_unit else None
            per_count_s = counted / SCALES["current"][current_unit] if counted and current_unit else None
            unit = units.proven_time_unit(values, next(iter(dates.values()), None), per_count_s)
            basis = " (inferred)" if unit else " (assumed)"
        if unit is None:
            current = self._values[self._chosen.current.index] if self._chosen.current else np.ones(len(values))
            units.check_seconds(choice, values, voltage_v, current)
            unit = "s"
        self._columns["time"] = f"{choice} in {unit}{basis}"
        scale = SCALES["time"][unit]
        return (values * scale if scale >= 1 else values / round(1 / scale)), {}

    def _stamped_time_s(self, dates: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
        choice, date = self._chosen.time, self._chosen.date
        self._columns["time"] = f"{choice} as {'dates' if choice.kind == 'date' else 'h:min:s'}"
        if choice.kind == "date":
            own_dates = self._dates(choice)
        else:
            time_s = self._values[choice.index][:, 0]
            days_only = bool(dates) and not any((date_s % DAY_S > 0).any() for date_s in dates.values())
            if choice.kind == "two parts":
                time_s = time_s * self._two_part_scale(days_only)
            if not days_only or time_s.max() >= DAY_S:
                return time_s, {}
            self._columns["time"] = f"{date} and {choice} as dates"
            own_dates = {order: date_s + time_s for order, date_s in dates.items()}
        return timeline.one_reading(own_dates), own_dates

    def _two_part_scale(self, beside_days: bool) -> float:
        choice = self._chosen.time
        written = choice.heading.remark.lower()
        unit = self._options.time_unit or choice.unit or ("h" if beside_days or written.startswith("h") else None)
        if unit is None and not written.startswith("m"):
            raise LogError(f"{choice} may be h:min or min:s; pass --time-unit h or --time-unit min")
        self._columns["time"] = f"{choice} as {'h:min' if unit == 'h' else 'min:s'}"
        return 60.0 if unit == "h" else 1.0

    def _counted_scale(self, time: Floats) -> float | None:
        counter, current = self._chosen.charge, self._chosen.current
        if counter is None or counter.unit is None or current is None:
            return None
        charge_ah = self._values[counter.index] * SCALES["charge"][counter.unit]
        return units.counted_scale(charge_ah, time, self._values[current.index])

    def _current_a(self, time_s: Floats) -> Floats:
        choice, opposite = self._chosen.current, self._chosen.discharge_current
        if choice is None:
            self._columns["current"] = f"{self._options.constant_current:g} A throughout, as given"
            return np.full(len(time_s), self._options.constant_current, dtype=np.float64)
        values = self._values[choice.index]
        if np.isnan(values).all():
            raise LogError(f"{choice} holds no numbers; choose another column with --current-column")
        stated = self._options.current_unit or choice.unit
        unit = stated or units.current_unit(choice, values, self._counted_scale(time_s))
        self._columns["current"] = f"{choice} in {unit}{'' if stated else ' (inferred)'}"
        current_a = values / round(1 / SCALES["current"][unit])
        if opposite:
            self._columns["current"] += f", less {opposite}"
            out_a = np.abs(self._values[opposite.index]) * SCALES["current"][opposite.unit or unit]
            current_a = np.where(out_a > 0, np.nan_to_num(current_a) - out_a, current_a)
        return current_a

    def _rows_in_order(self, time_s: Floats, cell_v: Floats) -> slice | Ints:
        if (time_s[1:] >= time_s[:-1]).all() and np.isfinite(time_s[-1] - time_s[0]):
            return slice(None)
        rows = np.flatnonzero(np.isfinite(time_s))
        if not len(rows):
            raise LogError(f"no row has a time in {self._chosen.time}")
        if timeline.runs_backwards(time_s[rows]):
            self._repairs.append("read the rows from the bottom up, since the newest comes first")
            rows = rows[::-1]
        if self._is_step_time(time_s[rows]):
            return rows
        if (resets := np.count_nonzero(np.diff(time_s[rows]) < 0)) > max(5, len(rows) / 10):
            raise LogError(
                f"{self._chosen.time} steps back {resets} times. Put the rows in the order in which they were logged,"
                " or choose another column with --time-column"
            )
        if (stray := stray_stamps(time_s[rows], cell_v[:, rows])).any():
            self._repairs.append(f"skipped rows whose time is out of line, or that come twice: {stray.sum()}")
            rows = rows[~stray]
        return rows

    def _is_step_time(self, time_s: Floats) -> bool:
        return bool(matches(STEP_TIME, [self._chosen.time.heading])) or timeline.starts_over_often(time_s)

    def _forward(self, time_s: Floats, date_s: Floats | None) -> Floats:
        resets = np.count_nonzero(time_s[1:] < time_s[:-1])
        if not resets:
            return time_s - float(time_s[0])
        self._repairs.append(f"carried the time on where it steps back or starts again: {resets}")
        return timeline.forward_time_s(time_s, date_s, self._is_step_time(time_s))

    def _signed(self, current_a: Floats, cell_v: Floats, time_s: Floats, rows: slice | Ints) -> Floats:
        state = next((state for state in self._chosen.states if self._values[state.index].any()), None)
        states = None
        if state:
            self._columns["state"] = str(state)
            states = self._values[state.index][rows]
        current_a, repair = signed_current(current_a, mean_cell_v(cell_v), time_s, states, self._options.current_sign)
        self._repairs += [repair] if repair else []
        return current_a
