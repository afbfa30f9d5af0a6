"""Count a pack's cycles: by the BMS's counter while there is one, and else by the charge that flows in."""

from dataclasses import dataclass

from cellgauge.trace import SECONDS_PER_HOUR

_LONGEST_ORDINARY_STEP_S = 600.0
_LONGEST_COUNTED_STEP_S = 7200.0
_COUNTER_LAPSE_CYCLES = 3.0  # this much throughput without a reading, and the counter is taken to be gone
_GLITCH_SAMPLES = 3


@dataclass
class Odometer:
    cycles: float = 0.0  # since the gateway first heard the pack
    counter: float | None = None
    counter_readings: int = 0  # of its present value
    former_counter: float | None = None
    former_cycles: float = 0.0
    uncounted_cycles: float = 0.0  # throughput since the counter was last read
    current_a: float = 0.0

    def read_counter(self, counter: float) -> None:
        """A counter that starts over keeps its cycles, and one that returns from a wild value gives them back."""
        self.uncounted_cycles = 0.0
        if counter == self.counter:
            self.counter_readings += 1
            return
        if self.counter is not None and self.former_counter is not None and self.counter_readings <= _GLITCH_SAMPLES:
            advance = counter - self.former_counter
            if advance >= 0 and (counter < self.counter or self.counter < self.former_counter):
                self.counter, self.cycles = self.former_counter, self.former_cycles
        self.former_counter, self.former_cycles = self.counter, self.cycles
        if self.counter is not None:
            self.cycles += max(0.0, counter - self.counter)
        self.counter, self.counter_readings = counter, 1

    def add_current(self, step_s: float, current_a: float, ah_per_cycle: float) -> None:
        """`current_a` is zero unless the pack is charging."""
        before_a, self.current_a = self.current_a, current_a
        if not 0 < step_s <= _LONGEST_COUNTED_STEP_S:
            return
        mean_a = (before_a + current_a) / 2 if step_s <= _LONGEST_ORDINARY_STEP_S else min(before_a, current_a)
        self.uncounted_cycles += mean_a * step_s / SECONDS_PER_HOUR / ah_per_cycle
        if self.counter is None or self.uncounted_cycles > _COUNTER_LAPSE_CYCLES:
            self.cycles += self.uncounted_cycles
            self.counter, self.former_counter, self.uncounted_cycles = None, None, 0.0

    def cycles_at(self, counter: float) -> float:
        """The reading when the counter, which may be NaN, stood at this recent value."""
        if self.counter is not None and 0 < self.counter - counter <= self.cycles:
            return self.cycles - (self.counter - counter)
        return self.cycles
