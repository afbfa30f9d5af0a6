"""Give the current its sign, positive on charge: from the file itself, a state column, or the voltage."""

import re

import numpy as np

from cellgauge.arrays import Bools, Floats, Ints
from cellgauge.logs.units import typical_size
from cellgauge.segmentation.statistics import runs
from cellgauge.segmentation.voltage import noise_v

_DISCHARGING = re.compile(
    r"dis[ _-]?ch|dch|dsg|dsch|entlad|d[eé]charg|descarg|放|^(?:d|dc|dis|ela|cc[ _-]?dc?|d[ _-]c[cv]+)$"
)
_CHARGING = re.compile(
    r"^(?!.*\bno).*(?:charg|chg|chrg|lad|carga|充)|^(?:c|ch|cha|cc[ _-]?c|c[ _-]c[cv]+|bulk|absorption)$"
)
_IDLE_SHARE = 0.02  # of the peak current
_REVERSAL_V = 0.15
_CLEAR_MOVE_V = 0.1
_CLEAR_SAMPLES = 5
_ENOUGH_SAMPLES = 100_000


def state_direction(state: str) -> float:
    """1 for a word that means charging, -1 for discharging, otherwise 0."""
    state = state.lower()
    return -1.0 if _DISCHARGING.search(state) else 1.0 if _CHARGING.search(state) else 0.0


def signed_current(
    current_a: Floats, voltage_v: Floats, time_s: Floats, states: Floats | None, given: str | None
) -> tuple[Floats, str | None]:
    """The current, and what was done to it if anything. `states` holds each row's `state_direction`."""
    if given in ("charge-positive", "charge-negative"):
        return (current_a if given == "charge-positive" else -current_a), None
    idle_a = _IDLE_SHARE * typical_size(current_a, 0.95)
    if given == "unsigned":
        current_a = np.abs(current_a)
    positive, negative = current_a > idle_a, current_a < -idle_a
    rarer, commoner = sorted((_sustained(positive), _sustained(negative)))
    has_both_signs = rarer > commoner / 1000
    if states is not None:
        wrong = np.where(states > 0, negative, positive & (states < 0))
        right = np.where(states > 0, positive, negative & (states < 0))
        if has_both_signs and wrong.sum() > right.sum():
            return -current_a, "the state column shows that charging current is negative, so its sign was reversed"
        if has_both_signs or not _sustained(wrong):
            return current_a, None
        return np.where(
            wrong, -current_a, current_a
        ), "the current has one sign only; it was signed by the state column"
    # One sign for the whole log needs only a part of it as evidence.
    first = max(0, int((positive | negative).argmax()) - 1)
    rows = slice(first, first + _ENOUGH_SAMPLES) if has_both_signs else slice(None)
    wrong, clearly_wrong, clearly_right = _against_voltage(
        positive[rows], negative[rows], voltage_v[rows], time_s[rows]
    )
    if has_both_signs and clearly_wrong > 2 * clearly_right:
        return -current_a, "the voltage rises on negative current, so its sign was reversed (--current-sign overrides)"
    if has_both_signs or not clearly_wrong:
        return current_a, None
    repair = "the current has one sign only; it was signed by the trend of the voltage (--current-sign overrides)"
    return np.where(wrong, -current_a, current_a), repair


def _sustained(mask: Bools) -> int:
    """How many samples lie in runs too long for noise."""
    starts, ends = runs(mask)
    lengths = ends - starts
    return int(lengths[lengths >= _CLEAR_SAMPLES].sum())


def _against_voltage(positive: Bools, negative: Bools, voltage_v: Floats, time_s: Floats) -> tuple[Bools, int, int]:
    """The samples whose voltage moves against their current, and how many do so clearly, or clearly move with it."""
    if len(voltage_v) < _CLEAR_SAMPLES:
        return np.zeros(len(voltage_v), dtype=bool), 0, 0
    smooth_v = _median_of_three(voltage_v)
    signs = positive.astype(np.int8) - negative
    cuts = np.ones(len(signs), dtype=bool)
    cuts[1:] = signs[1:] != signs[:-1]
    cuts[_reversals(smooth_v)] = True
    starts = cuts.nonzero()[0]
    ends = np.append(starts[1:], len(signs))
    lengths = ends - starts

    # Means over a tenth of each piece, at its start, middle and end.
    sums_v, sizes = np.append(0.0, smooth_v.cumsum()), np.maximum(1, lengths // 10)
    first_v, middle_v, last_v = (
        (sums_v[at + sizes] - sums_v[at]) / sizes for at in (starts, starts + (lengths - sizes) // 2, ends - sizes)
    )
    doubt_v = 0.001 + 4 * noise_v(voltage_v) / np.sqrt(sizes)
    late_v, inside_v = last_v - middle_v, last_v - first_v
    whole_v = last_v - smooth_v[np.maximum(starts - 1, 0)]
    # After a step down in current the voltage first relaxes, so the late trend counts most. A held voltage has none.
    trend_v = np.where((np.abs(late_v) > doubt_v) & (np.abs(inside_v) < 2 * _CLEAR_MOVE_V), late_v, whole_v)
    trend_v = np.where(np.abs(inside_v) >= 2 * _CLEAR_MOVE_V, inside_v, trend_v)
    agreement = np.where(np.abs(trend_v) > doubt_v, np.sign(trend_v), 0) * signs[starts]

    duration_s = time_s[ends - 1] - time_s[starts]
    steady = (inside_v * late_v > 0) & (np.abs(late_v) > 3 * doubt_v) & ((middle_v - first_v) * late_v > 0)
    clear = (lengths >= _CLEAR_SAMPLES) & (duration_s > 60) & (inside_v * trend_v > 0)
    clear &= (steady & (duration_s > 300)) | (np.abs(inside_v) > _CLEAR_MOVE_V)
    wrong, right = agreement < 0, agreement > 0
    return np.repeat(wrong, lengths), int(lengths[clear & wrong].sum()), int(lengths[clear & right].sum())


def _median_of_three(values: Floats) -> Floats:
    smooth = values.copy()
    before, here, after = values[:-2], values[1:-1], values[2:]
    smooth[1:-1] = np.maximum(np.minimum(before, here), np.minimum(np.maximum(before, here), after))
    return smooth


def _reversals(voltage_v: Floats) -> Ints:
    """Where the voltage turns for good, as when a discharge follows a charge at once, placed at the jump."""
    found = []
    first, reach = 0, 1024
    direction = 1.0 if voltage_v[np.argmax(np.abs(voltage_v - voltage_v[0]) > _REVERSAL_V)] >= voltage_v[0] else -1.0
    while first < len(voltage_v):
        ahead_v = direction * voltage_v[first : first + reach]
        turned = np.maximum.accumulate(ahead_v) - ahead_v > _REVERSAL_V
        sure = int(turned.argmax())
        if not turned[sure]:
            if first + reach >= len(voltage_v):
                break
            reach *= 4
            continue
        peak = int(ahead_v[:sure].argmax())
        steps_v = np.diff(ahead_v[peak : sure + 1])
        found.append(first + peak + 1 + int((steps_v <= steps_v.min() / 2).argmax()))
        first, reach, direction = max(first + sure, first + 4 * _CLEAR_SAMPLES), 1024, -direction
    return np.array(found, dtype=np.intp)
