"""The sign of the current: a discharge must never pass for a charge."""

import numpy as np
import pytest

from support.charge_logs import ROWS, assert_holds_the_charge, cycle_rows, plain, table

HEADER = "time_s,voltage_v,current_a"


def written(time_s, voltage_v, current_a):
    return table(HEADER, lambda row: "{},{:.4f},{}".format(*row), zip(time_s, voltage_v, current_a, strict=True))


@pytest.mark.parametrize("steps", ["DC", "CD", "RDRCVRDC", "D", "C"])
@pytest.mark.parametrize("noise_v", [0, 0.003])
def test_unsigned_current_is_signed_by_the_voltage(read, steps, noise_v):
    rows, random = cycle_rows(steps=steps), np.random.default_rng(0)
    log = read(table(HEADER, lambda r: f"{r.s},{r.v + random.normal(0, noise_v):.3f},{abs(r.a)}", rows))
    assert np.count_nonzero(np.abs(log.current_a - [row.a for row in rows]) > 0.02) == 0


def test_a_negative_offset_at_rest_does_not_make_a_log_signed(read):
    assert_holds_the_charge(read(table(HEADER, lambda r: f"{r.s},{r.v},{abs(r.a) or -0.03}")))


@pytest.mark.parametrize("size", [abs, float])
@pytest.mark.parametrize("words", ["Charge Load Idle", "Charge Charge Charge", "DC DC DC", "Boost Discharge Idle"])
def test_a_state_column_that_names_one_direction_gives_way_to_the_voltage(read, size, words):
    names = dict(zip("CDR", words.split(), strict=True))
    assert_holds_the_charge(read(table(f"{HEADER},mode", lambda r: f"{r.s},{r.v},{size(r.a)},{names[r.state]}")))


def test_a_load_under_an_unknown_state_is_signed_by_the_voltage(read):
    rows = cycle_rows(steps="RDRCRDR")
    states = {2: "Pulse", 4: "Charge", 6: "Discharge"}
    log = read(table(f"{HEADER},state", lambda r: f"{r.s},{r.v},{abs(r.a)},{states.get(r.step, 'Rest')}", rows))
    np.testing.assert_array_equal(log.current_a, [row.a for row in rows])


def test_a_state_column_decides_where_the_voltage_shows_nothing(read):
    log = read(table(f"{HEADER},state", lambda r: f"{r.s},3.3,1,Discharge"))
    assert set(log.current_a) == {-1}


@pytest.mark.parametrize("sign", [1, -1])
def test_recovery_after_a_step_down_in_current_is_no_change_of_direction(read, sign):
    time_s = np.arange(0, 9000, 10)
    later_s = np.maximum(time_s - 600, 0)
    moved_v = np.minimum(time_s, 600) / 1000 - 0.35 * (1 - np.exp(-later_s / 200)) + later_s / 12_000
    current_a = sign * np.where(time_s < 600, 3, 0.3)
    np.testing.assert_array_equal(read(written(time_s, 3.7 + sign * (moved_v - 0.4), current_a)).current_a, current_a)


def test_a_reversed_sign_is_found_on_a_flat_plateau(read):
    current_a = np.repeat([0, 0.3, 0, -0.3], 50)
    voltage_v = 3.3 + 0.06 * current_a + np.random.default_rng(0).normal(0, 0.001, 200)
    np.testing.assert_array_equal(read(written(np.arange(200) * 60, voltage_v, -current_a)).current_a, current_a)


def test_a_reversed_sign_is_found_when_the_charge_is_far_slower_than_the_discharge(read):
    time_s = np.append(np.arange(1200), 1200 + 120 * np.arange(750))
    voltage_v = np.append(np.linspace(4, 3, 1200), np.linspace(3.3, 4.2, 750))
    (charge,) = read(written(time_s, voltage_v, np.repeat([3, -0.04], [1200, 750]))).charges()
    assert (charge.time_s[0], charge.level_a) == pytest.approx((1200, 0.04))


def test_joined_logs_of_opposite_signs_are_pointed_out(read):
    log = read(plain(ROWS + [row._replace(s=row.s + 9600, a=-row.a) for row in ROWS]))
    assert "check its sign" in log.repairs[0]
