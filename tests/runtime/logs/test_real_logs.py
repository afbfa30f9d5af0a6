import csv

import numpy as np
import pandas as pd
import pytest

from cellgauge.logs import read_log

LONG_S = 600


def test_each_real_log_gives_its_first_long_charge(data_dir):
    with (data_dir / "logs" / "expected.csv").open(encoding="utf-8") as file:
        expectations = list(csv.DictReader(file))
    assert len(expectations) >= 12
    for expected in expectations:
        name = expected["file"]
        charges = [charge for charge in read_log(data_dir / "logs" / name).charges() if charge.duration_s > LONG_S]
        assert bool(charges) == bool(expected["start_s"]), name
        for charge in charges[:1]:
            two_samples_s = 2 * np.median(np.diff(charge.time_s))
            found = {
                "start_s": (charge.time_s[0], two_samples_s),
                "duration_s": (charge.duration_s, two_samples_s),
                "median_current_A": (charge.level_a, 0),
                "start_V": (charge.cell_v[0, 0], 0),
                "end_V": (charge.cell_v[0, -1], 0),
                "charge_Ah": (charge.charge_ah, two_samples_s * charge.level_a / 3600),
            }
            for key, (value, slack) in found.items():
                assert value == pytest.approx(float(expected[key]), rel=0.015, abs=slack), (name, key)


def test_a_real_table_has_the_values_that_pandas_reads(data_dir):
    path = data_dir / "logs" / "arbin_old_lfp_two_rate.csv"
    log, frame = read_log(path), pd.read_csv(path)
    ours = np.transpose([log.time_s, log.cell_v[0], log.current_a, log.temperature_c])
    np.testing.assert_allclose(ours, frame[["Test_Time", "Voltage", "Current", "Temperature"]], rtol=1e-12)
