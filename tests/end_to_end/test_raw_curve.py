"""The one raw Oxford curve, of a new cell whose capacity was measured at 99.9 %."""

import json
import sys

import pandas as pd
import pytest

from support.gateway import GatewayProcess, Peer, cellgauge


@pytest.fixture
def raw_curve(data_dir):
    return data_dir / "logs" / "oxford_cell1_cycle0_1hz.csv"


def test_diagnose_reads_the_file(raw_curve):
    done = cellgauge("diagnose", raw_curve, "--model", "oxford", "--json")
    assert (done.args[0], done.returncode) == (sys.executable, 0), done.stderr
    diagnosis = json.loads(done.stdout)
    assert diagnosis["soh_percent"] == pytest.approx(99.9, abs=1.5)
    assert diagnosis["action"] == "operate"


def test_a_gateway_answers_it_through_mosquitto_after_bad_input(raw_curve, mosquitto, tmp_path):
    samples = [
        {
            "time": 1.7e9 + row.time_s,
            "current_a": row.current_a,
            "cell_v": [row.voltage_v],
            "temperature_c": row.temperature_c,
        }
        for row in pd.read_csv(raw_curve).itertuples()
    ]
    with GatewayProcess(tmp_path, mosquitto.url) as gateway, Peer(mosquitto.port) as peer:
        assert gateway.wait_until_connected().process.args[0] == sys.executable
        peer.send("bench", [b"{", b"", b'{"current_a": NaN, "cell_v": [NaN]}', *samples])
        diagnosis, decision, alert = (
            peer.wait_for(f"bench/{end}") for end in ("cell/1/diagnosis", "decision", "alert")
        )
    assert diagnosis["soh_percent"] == pytest.approx(99.9, abs=1.5)
    assert (decision["action"], decision["limiting_cell"]) == ("operate", 1)
    assert decision["next_diagnostic_in_cycles"] == diagnosis["next_diagnostic_in_cycles"] > 1000
    assert alert["kind"] == "diagnostic_scheduled"
    assert "JSON" in gateway.log
