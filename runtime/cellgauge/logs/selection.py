"""Choose the columns of a log from its headings, a sample of its values and the user's flags."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from cellgauge.errors import LogError
from cellgauge.logs import vocabulary as words
from cellgauge.logs.headings import SCALES, Heading, known_unit, parse_heading
from cellgauge.logs.layout import Layout
from cellgauge.logs.numbers import NumberStyle, common_suffix, is_number
from cellgauge.logs.options import NO_COLUMN, ReadOptions
from cellgauge.logs.stamps import stamp_kind
from cellgauge.logs.vocabulary import Role, matches

NEEDS = (
    "columns of time, voltage and current; name them with --time-column, --voltage-column and --current-column"
    " (or --constant-current, if none was logged)"
)
_TIME_ROLES = (words.TOTAL_TIME, words.DATE, words.STEP_TIME, words.OTHER_TIME)


@dataclass(frozen=True)
class Choice:
    index: int
    heading: Heading
    unit: str | None  # from the heading or the values, if either gives one
    kind: str | None  # 'number', a kind of stamp, or None for other text

    def __str__(self) -> str:
        return repr(self.heading.text)


@dataclass
class Selection:
    time: Choice
    voltages: list[Choice]
    current: Choice | None
    date: Choice | None = None  # a second clock: the day of a time of day, or what bridges a reset
    discharge_current: Choice | None = None
    temperature: Choice | None = None
    charge: Choice | None = None  # a counter that can settle a missing unit
    cycle: Choice | None = None
    states: list[Choice] = field(default_factory=list)


def is_log_header(headings: Sequence[Heading], options: ReadOptions) -> bool:
    def has(named: str | None, *roles: Role) -> bool:
        return _named(headings, named) is not None if named else any(matches(role, headings) for role in roles)

    if options.voltage_columns:
        voltage = all(has(named) for named in options.voltage_columns)
    else:
        voltage = has(None, words.VOLTAGE) or bool(_cell_families(headings))
    return (
        voltage
        and (options.constant_current is not None or has(options.current_column, words.CURRENT, words.SET_CURRENT))
        and has(options.time_column, *_TIME_ROLES)
    )


class Selector:
    def __init__(self, layout: Layout, options: ReadOptions) -> None:
        self._layout, self._options = layout, options
        named = (options.time_column, *options.voltage_columns, options.current_column)
        named += (options.temperature_column, options.state_column)
        self._given_indices = [_named(layout.headings, name) for name in named if name and name != NO_COLUMN]

    def select(self) -> Selection:
        options = self._options
        selection = Selection(self._time(), self._voltages(), self._current())
        time, current = selection.time, selection.current
        dates = (date for date in self._fitting(words.DATE) if date.index != time.index)
        selection.date = next((date for date in dates if date.kind == "date" or self._is_epoch(date)), None)
        if time.kind == "date" and not self._has_clock(time):
            selection.time, selection.date = self._time_of_day(time), time
        if current and not options.current_column and "charg" in current.heading.name:
            selection.discharge_current = next(iter(self._numeric(words.DISCHARGE_CURRENT)), None)
        if time.unit is None or (current and current.unit is None):
            selection.charge = next(iter(self._numeric(words.CHARGE)), None)
        selection.temperature = self._temperature()
        selection.cycle = next(iter(self._numeric(words.CYCLE)), None)
        if options.state_column is None:
            selection.states = [state for state in self._fitting(words.STATE) if state.kind is None][:3]
        elif options.state_column != NO_COLUMN:
            selection.states = [self._given(options.state_column, words.STATE)]
        return selection

    def typical(self, choice: Choice) -> float:
        """The median of the sampled values, roughly: a lone comma is taken as decimal. 0 if there are none."""
        texts = self._layout.sampled(choice.index)
        style = NumberStyle("point" if any("." in text for text in texts) else "comma", common_suffix(texts))
        values = sorted(value for value in map(style.parse, texts) if value == value)
        return values[len(values) // 2] if values else 0.0

    def _choice(self, index: int, unit: str | None, role: Role) -> Choice:
        layout = self._layout
        texts = layout.sampled(index)
        if unit is None:
            # Some write the unit after each value, and Maccor in a column of its own.
            in_next = index + 1 < len(layout.headings) and layout.headings[index + 1].name == "units"
            unit = known_unit("".join(layout.sampled(index + 1)[:1]) if in_next else common_suffix(texts))
        kinds = ["number" if is_number(text) else stamp_kind(text) for text in texts[:: 1 + len(texts) // 9]]
        kind = max(dict.fromkeys(kinds), key=kinds.count, default="number")
        return Choice(index, layout.headings[index], unit if unit in role.units else None, kind)

    def _fitting(self, role: Role) -> list[Choice]:
        """Best first, but those that the sample shows empty come last."""
        free = (match for match in matches(role, self._layout.headings) if match.index not in self._given_indices)
        choices = [self._choice(match.index, match.unit, role) for match in free]
        return sorted(choices, key=lambda choice: not self._layout.sampled(choice.index))

    def _numeric(self, role: Role) -> list[Choice]:
        return [choice for choice in self._fitting(role) if choice.kind == "number"]

    def _given(self, named: str, role: Role) -> Choice:
        headings = self._layout.headings
        index = _named(headings, named)
        if index is None:
            raise LogError(f"it has no column {named!r}, only {', '.join(repr(one.text) for one in headings[:40])}")
        if self._given_indices.count(index) > 1:
            raise LogError(f"the column {headings[index].text!r} is given for two things")
        return self._choice(index, headings[index].unit, role)

    def _only(self, role: Role, what: str) -> Choice | None:
        """The best column, unless another with a different name fits as loosely."""
        choices = self._numeric(role)
        found = {match.index: match for match in matches(role, self._layout.headings)}
        if len(choices) > 1 and self._layout.sampled(choices[1].index):
            best, rival = choices[:2]
            tied = found[best.index].loose and found[best.index].rank == found[rival.index].rank
            if tied and best.heading.name != rival.heading.name:
                raise LogError(f"both {best} and {rival} could be the {what}; choose with --{what}-column")
        return next(iter(choices), None)

    def _time(self) -> Choice:
        if self._options.time_column:
            return self._given(self._options.time_column, words.TOTAL_TIME)
        by_role = [[choice for choice in self._fitting(role) if choice.kind] for role in _TIME_ROLES]
        total, dates, steps, others = by_role
        # Step time is exact where dates are rounded, but only dates say how long the steps took between them.
        exact = (date for date in dates if self._has_clock(date) and (self._has_seconds(date) or not steps))
        choices = [*total, *exact, *steps, *others, *dates]
        choices.sort(key=lambda choice: not self._layout.sampled(choice.index))
        if not choices:
            named = next((choice for role in _TIME_ROLES for choice in self._fitting(role)), None)
            if named is None:
                raise LogError("no column is left for the time; choose one with --time-column")
            example = self._layout.sampled(named.index)[0]
            raise LogError(f"{named} holds {example[:40]!r}, which is no time; choose a column with --time-column")
        return choices[0]

    def _time_of_day(self, date: Choice) -> Choice:
        for role in _TIME_ROLES:
            for choice in self._fitting(role):
                if choice.kind in ("duration", "two parts"):
                    return choice
        raise LogError(f"{date} holds days without a time of day; choose a column with --time-column")

    def _has_clock(self, date: Choice) -> bool:
        return date.kind != "date" or any(":" in text or len(text) > 13 for text in self._layout.sampled(date.index))

    def _has_seconds(self, date: Choice) -> bool:
        return date.kind != "date" or any(text.count(":") != 1 for text in self._layout.sampled(date.index))

    def _is_epoch(self, date: Choice) -> bool:
        return date.kind == "number" and self.typical(date) > 20_000

    def _current(self) -> Choice | None:
        if self._options.constant_current is not None:
            return None
        if self._options.current_column:
            return self._given(self._options.current_column, words.CURRENT)
        current = self._only(words.CURRENT, "current") or self._only(words.SET_CURRENT, "current")
        if current is None:
            raise LogError("its column of current holds no numbers; choose another with --current-column")
        return current

    def _voltages(self) -> list[Choice]:
        if self._options.voltage_columns:
            return [self._given(named, words.VOLTAGE) for named in self._options.voltage_columns]
        headings = self._layout.headings
        families = _cell_families(headings)
        in_family = {index for family in families for index in family}
        totals = [choice for choice in self._numeric(words.VOLTAGE) if choice.index not in in_family]
        for family in families:
            cells = [self._choice(index, headings[index].unit, words.VOLTAGE) for index in family]
            while cells and self.typical(cells[-1]) <= 0:  # slots that the BMS does not use
                cells.pop()
            usable = all(cell.kind == "number" and cell.index not in self._given_indices for cell in cells)
            if cells and usable and self._are_series_cells(cells, totals):
                return cells
        voltage = self._only(words.VOLTAGE, "voltage")
        if voltage is None:
            raise LogError("its column of voltage holds no numbers; choose another with --voltage-column")
        return [voltage]

    def _are_series_cells(self, cells: list[Choice], totals: list[Choice]) -> bool:
        """Numbered voltages may instead be probes on one cell, or no voltages at all."""
        cell_v = max(map(self._rough_v, cells))
        if not 0.5 < cell_v < 6:
            return False
        if not totals or (len(cells) > 1 and "cell" in cells[0].heading.name):
            return True
        return len(cells) > 1 and self._rough_v(totals[0]) > 1.5 * cell_v

    def _rough_v(self, voltage: Choice) -> float:
        value = self.typical(voltage)
        return value / 1000 if value > 1000 else value

    def _temperature(self) -> Choice | None:
        named = self._options.temperature_column
        if named:
            return None if named == NO_COLUMN else self._given(named, words.TEMPERATURE)
        headings = self._layout.headings
        probes = [
            self._choice(index, None, words.TEMPERATURE)
            for index, (_, following) in enumerate(pairwise(headings))
            if following.name == "units"
        ]
        choices = self._numeric(words.TEMPERATURE) + [probe for probe in probes if probe.unit]
        for choice in sorted(choices, key=lambda choice: "amb" in choice.heading.name):
            low, high = {"K": (210, 420), "°F": (-75, 300)}.get(choice.unit or "", (-60, 150))
            texts = self._layout.sampled(choice.index)
            unplugged = self.typical(choice) == 0 and len(set(texts)) <= 1
            if low < self.typical(choice) < high and not unplugged:
                return choice
        return None


def _named(headings: Sequence[Heading], named: str) -> int | None:
    """The column with this heading, or failing that this name without its unit, or failing that this number."""
    written = [_spellings(heading) for heading in headings]
    for strictness, wanted in enumerate(_spellings(parse_heading(named))):
        for index, spellings in enumerate(written):
            if spellings[strictness] == wanted:
                return index
    return int(named) - 1 if named.isdecimal() and len(named) < 6 and 1 <= int(named) <= len(headings) else None


def _spellings(heading: Heading) -> tuple[str, ...]:
    return heading.text, heading.text.lower(), f"{heading.name} {heading.unit}", heading.name or heading.text


def _cell_families(headings: Sequence[Heading]) -> list[list[int]]:
    """Columns whose headings differ only in a number, in its order; the largest family first."""
    families: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for index, heading in enumerate(headings):
        match = words.CELL_VOLTAGE.fullmatch(heading.name)
        if match and heading.unit in (None, *SCALES["voltage"]) and not heading.remark and "temp" not in heading.name:
            families[match[1], match[3]].setdefault(int(match[2]), index)
    ordered = ([family[number] for number in sorted(family)] for family in families.values())
    return sorted(ordered, key=len, reverse=True)
