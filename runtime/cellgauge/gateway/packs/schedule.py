"""Say when a diagnostic is due, and which charge to run for it."""

import math

from cellgauge.cell_type import CellType
from cellgauge.gateway.config import SchedulePolicy
from cellgauge.gateway.packs.events import Event, Payload, alert
from cellgauge.gateway.packs.record import PackRecord

WAITING, DUE, OVERDUE = range(3)  # each later stage is one more reminder


def stage_at(record: PackRecord, cycles: float, policy: SchedulePolicy) -> int:
    """Reminders come ever more seldom: after `reminder_cycles`, then twice as many, and so on."""
    due_cycles = record.due_cycles
    if due_cycles is None:
        return WAITING
    past_cycles = cycles - due_cycles
    if past_cycles < 1:
        notice_cycles = min(policy.notice_cycles, (due_cycles - record.decided_cycles) / 2)
        return DUE if past_cycles >= -notice_cycles else WAITING
    return OVERDUE + max(0, math.frexp(past_cycles / policy.reminder_cycles)[1])


def is_due(record: PackRecord) -> bool:
    """A pack's first diagnostic is due from the start."""
    return record.decision is None or record.schedule_stage >= DUE


def keep_schedule(pack: str, record: PackRecord, stage: int, cycles: float, time_s: float) -> list[Event]:
    """Move to `stage`, with the alerts that lie on the way."""
    former, record.schedule_stage = record.schedule_stage, stage
    if stage < former or record.decision is None or record.due_cycles is None:
        return []
    left = round(record.due_cycles - cycles)
    charge = record.decision["charge"]
    cause, details = [record.decision["id"], stage, time_s], {"due_in_cycles": left, "charge": charge}
    events = []
    if former < DUE:
        when = f"in {count_cycles(left)}" if left > 0 else "now"
        message = f"A diagnostic is due {when}. {describe_charge(charge)}"
        events.append(alert(pack, "diagnostic_due", cause, time_s, message, **details))
    if stage >= OVERDUE:
        message = f"The diagnostic is {count_cycles(-left)} overdue. {describe_charge(charge)}"
        events.append(alert(pack, "diagnostic_overdue", cause, time_s, message, **details))
    return events


def diagnostic_charge(cell_type: CellType, parallel: int) -> Payload:
    """The charge to run: the current is the pack's, the voltages are a cell's."""
    range_c = cell_type.temperature_range_c
    return {
        "current_a": round(cell_type.current_a * parallel, 4),
        "window_v": list(cell_type.window_v),
        "temperature_range_c": list(range_c) if range_c else None,
    }


def describe_charge(charge: Payload) -> str:
    low_v, high_v = charge["window_v"]
    warmth = ", at {:.0f} to {:.0f} °C".format(*charge["temperature_range_c"]) if charge["temperature_range_c"] else ""
    span = f"from well below {low_v:.2f} V to above {high_v:.2f} V a cell"
    return f"Charge at a steady {charge['current_a']:.4g} A {span}{warmth}."


def count_cycles(cycles: int) -> str:
    return "1 cycle" if cycles == 1 else f"{cycles} cycles"
