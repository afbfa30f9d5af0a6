"""Release messages in step with a clock that runs faster than the real one."""

import time
from collections.abc import Callable, Iterable, Iterator

from cellgauge_sim.samples import Message

SKIP_S = 1800.0  # a longer step is a jump of the clock or the cycles between diagnostics, and is not waited for
PAUSE_FOR_SKIP_S = 5.0


def paced(messages: Iterable[Message], speed: float, wait: Callable[[float], None]) -> Iterator[Message]:
    """`speed` is simulated seconds a second, or 0 for no pauses. `wait` passes that many real seconds."""
    due_s, latest_s = time.monotonic(), None
    for message in messages:
        step_s = SKIP_S if latest_s is None else message.time_s - latest_s
        if not -SKIP_S < step_s <= 0:
            latest_s = message.time_s
            if speed:
                due_s += (step_s if abs(step_s) < SKIP_S else PAUSE_FOR_SKIP_S) / speed
            wait(max(0.0, due_s - time.monotonic()))
        yield message
