import json
import math

import numpy as np
import pytest

from cellgauge.errors import UsageError
from cellgauge_sim.dialects.can_frames import CanFrames, CanOutput
from cellgauge_sim.dialects.native import Native
from cellgauge_sim.dialects.publishers import BatmonHa, BatteryEmulator, DiyBms, EsphomeJk
from cellgauge_sim.dialects.victron import Keepalive, Victron
from cellgauge_sim.samples import Message, Sample
from cellgauge_sim.scenario import Bms, Scenario


def say(dialect, time_s=0.0, current_a=0.74, cell_v=(3.701, 3.712)):
    messages = dialect.messages(Sample(time_s, current_a, np.array(cell_v), 40.0, 1200))
    return {message.topic: message.payload for message in messages if message.topic != dialect.cycle_topic}


def test_a_dialect_without_a_counter_gets_the_simulators_once_a_minute():
    dialect = DiyBms("p", "site")
    sent = [dialect.messages(Sample(time_s, 0, np.array([3.7]), None, 1200))[0] for time_s in range(0, 125, 5)]
    counters = [(message.time_s, message.payload) for message in sent if message.topic == "site/simulated/p/cycle"]
    assert counters == [(0, b"1200"), (60, b"1200"), (120, b"1200")]


def test_native_is_the_documented_payload_with_null_for_a_gap():
    payload = say(Native("p", "site"), 5.0, cell_v=(3.7, math.nan))["site/pack/p/telemetry"]
    expected = {"time": 5, "current_a": 0.74, "cell_v": [3.7, None], "temperature_c": 40, "cycle": 1200}
    assert json.loads(payload) == expected


def test_batmon_mixes_statistics_with_cells_and_holds_back_what_is_unchanged():
    dialect = BatmonHa("p", "")
    first = say(dialect)
    assert (first["p/cell_voltages/2"], first["p/cell_voltages/delta"]) == (b"3.712", b"0.011")
    assert say(dialect, 9, current_a=0.5) == {"p/soc/current": b"0.5"}
    assert say(dialect, 10, current_a=0.5).keys() == first.keys() - {"p/soc/current"}


def test_victron_sends_changes_only_and_spells_a_gap_two_ways():
    dialect = Victron("p", "")
    assert json.loads(say(dialect)["N/p/battery/1/Voltages/Cell1"]) == {"value": 3.701}
    assert say(dialect, 1000) == {}
    assert set(say(dialect, cell_v=(math.nan, 3.712)).values()) == {b"", b'{"value":null}'}


def test_victron_sleeps_a_minute_after_the_last_keepalive():
    now_s = 0
    keepalive = Keepalive("p", lambda: now_s)
    one, two = Message("a", b"1", False, 0), Message("b", b"2", False, 0)
    assert keepalive.let_through(one) == []
    keepalive.hear(b"")
    assert keepalive.let_through(two) == [one, two]
    now_s = 50
    keepalive.hear(b'{"keepalive-options":["suppress-republish"]}')
    now_s = 109
    assert keepalive.let_through(two) == [two]
    now_s = 111
    assert keepalive.let_through(two) == []


def test_esphome_spells_a_gap_three_ways():
    said = say(EsphomeJk("p", ""), cell_v=(3.7, math.nan, math.nan, math.nan))
    cells = [said[f"p/sensor/cell_voltage_{number}/state"] for number in (1, 2, 3, 4)]
    assert cells == [b"3.700", b"nan", b"None", b"unavailable"]


def test_diybms_takes_eight_modules_a_turn_counted_from_zero():
    dialect = DiyBms("p", "")
    turns = [say(dialect, current_a=math.nan, cell_v=[3.7] * 10) for _ in range(3)]
    modules = [[int(topic.split("/")[-1]) for topic in turn if "diybms/0/" in topic] for turn in turns]
    assert modules == [list(range(8)), [8, 9], list(range(8))]
    assert json.loads(turns[0]["emon/diybms/modbus_A90"]) == {"valid": 0}


def test_battery_emulator_has_a_coarse_current_and_cells_once_a_minute():
    dialect = BatteryEmulator("p", "")
    turns = {time_s: say(dialect, time_s) for time_s in range(0, 125, 5)}
    assert [time_s for time_s, said in turns.items() if "p/spec_data" in said] == [0, 60, 120]
    assert json.loads(turns[5]["p/info"])["battery_current"] == 0.7


def test_can_frames_hold_the_bytes_that_the_dbc_file_describes():
    sample = Sample(0, -0.74, np.array([3.701, math.nan, 3.703, 3.704]), 40.0, 1200)
    frames = [message.payload.hex(" ") for message in CanFrames("p", "").messages(sample)]
    assert frames == ["1c fd ff ff 90 01 b0 04", "00 75 0e ff ff 77 0e 00", "01 78 0e ff ff ff ff 00"]


def test_can_says_what_it_cannot_do():
    assert len(Bms(Scenario(dialect="can", cells=24)).age_to(1)) == 9
    with pytest.raises(UsageError, match="room for 24 cells"):
        Bms(Scenario(dialect="can", cells=25))
    with pytest.raises(UsageError, match="no-such-driver"):
        CanOutput("no-such-driver", "0")
