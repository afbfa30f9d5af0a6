"""The original file is too large to keep, so these build its structure."""

import io

import numpy as np
import pytest
from scipy.io import savemat

from cellgauge import load_model
from cellgauge_training.importing import oxford


def checkup(time_s, voltage_v, capacity_mah):
    days = (735_954.8 + time_s / 86_400)[:, None]
    step = {"t": days, "v": voltage_v[:, None], "q": 0.74 * time_s[:, None] / 3.6, "T": np.full(days.shape, 40.0)}
    discharge = step | {"v": voltage_v[::-1, None], "q": np.linspace(0, -capacity_mah, len(days))[:, None]}
    return {"C1ch": step, "C1dc": discharge, "OCVch": step, "OCVdc": discharge}


def ramp(duration_s, capacity_mah):
    return checkup(np.arange(duration_s + 1.0), np.linspace(2.7, 4.2, duration_s + 1), capacity_mah)


def matlab(compressed=True, **cells):
    file = io.BytesIO()
    savemat(file, cells, do_compression=compressed)
    return file.getvalue()


@pytest.mark.parametrize("compressed", [True, False])
def test_days_become_seconds_and_both_labels_are_taken(run_import, compressed):
    tests = {
        "cyc0000": ramp(3600, 739),
        "cyc0100": ramp(3240, 700),
        "cyc0200": ramp(3240, 700),
        "cyc0300": {"C1ch": []},
    }
    content = matlab(compressed, Cell2={"cyc0000": ramp(3500, 735)}, Cell1=tests)
    dataset, printed = run_import({"o.mat": content}, "o.mat")
    assert [cell.name for cell in dataset.cells] == ["Cell1", "Cell2"]
    cell = dataset.cells[0]
    assert cell.cycles.tolist() == [0, 100]
    np.testing.assert_allclose([*cell.labels.values()], [[0.739, 0.7], [0.74, 0.666]], atol=1e-5)
    np.testing.assert_allclose(cell.curves[0].time_s, np.arange(3601), atol=1e-3)
    assert (dataset.name, dataset.rated_capacity_ah, dataset.window_v) == ("oxford", 0.74, (3.5, 3.9))
    assert "KO2kdmYGg" in dataset.credit
    assert "cyc0200, which repeats" in printed
    assert "cyc0300, which lacks" in printed


def test_the_one_raw_curve_survives_the_import(run_import, data_dir):
    path = data_dir / "logs" / "oxford_cell1_cycle0_1hz.csv"
    time_s, voltage_v, _, _ = np.loadtxt(path, delimiter=",", skiprows=1).T
    dataset, _ = run_import({"o.mat": matlab(Cell1={"cyc0000": checkup(time_s, voltage_v, 739.1)})}, "o.mat")
    assert load_model("oxford").diagnose(*dataset.cells[0].curves[0]).soh_percent == pytest.approx(99.9, abs=1.5)


def test_another_or_a_damaged_or_too_large_file_is_refused(run_import, monkeypatch):
    content = matlab(Cell1={"cyc0000": ramp(3600, 739)})
    assert "holds no Cell1" in run_import({"o.mat": matlab(ch={"t": [1.0]})}, "o.mat")[1]
    assert "cannot be read as a MATLAB file" in run_import({"o.mat": content[:-500]}, "o.mat")[1]
    monkeypatch.setattr(oxford, "MAX_UNPACKED_BYTES", 2 * len(content))
    assert "more than the limit" in run_import({"o.mat": content}, "o.mat")[1]
