import numpy as np
import pytest

from support.charge_logs import cycle_rows, plain, table

LOGS = {f"lab/logs/{name}.csv": plain(cycle_rows(30, ah)) for name, ah in (("a0", 0.75), ("a1", 0.7), ("b0", 0.8))}
TABLE = "cell,cycle,capacity_ah,file\nA,0,0.751,logs/a0.csv\nA,100,0.702,logs/a1.csv\nB,0,0.803,logs/b0.csv\n"


def samples(dataset):
    return [[len(curve.time_s) if curve else None for curve in cell.curves] for cell in dataset.cells]


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace(",", ";").replace("0.7", "0,7").replace("0.8", "0,8").encode("utf-16"),
        TABLE.replace("capacity_ah", "Capacity (mAh)").replace(",0.", ",").replace("logs/", "Logs\\"),
    ],
)
def test_a_table_gives_its_capacities_and_the_charge_in_each_file(run_import, text):
    dataset, _ = run_import(LOGS | {"lab/list.csv": text}, "lab/list.csv")
    np.testing.assert_allclose(dataset.cells[0].labels["capacity_ah"], [0.751, 0.702])
    assert dataset.cells[0].cycles.tolist() == [0, 100]
    assert samples(dataset) == [[120, 112], [128]]


def test_a_row_without_a_usable_file_keeps_its_capacity(run_import):
    dataset, printed = run_import(LOGS | {"lab/list.csv": TABLE + "B,50,0.79,\nB,99,0.78,gone.csv\n"}, "lab/list.csv")
    assert samples(dataset)[1] == [128, None, None]
    assert "no curve for line 6: lab/gone.csv" in printed


def test_a_file_listed_for_several_cycles_is_shared_out_by_its_cycle_column(run_import):
    rows = [(5, row) for row in cycle_rows(30, 0.75)] + [(6, row) for row in cycle_rows(30, 0.7)]
    log = table("cycle,t/s,U/V,I/A", lambda pair: f"{pair[0]},{pair[1].s},{pair[1].v},{pair[1].a}", rows)
    files = {"life.csv": log, "list.csv": "cell,cycle,capacity,file\nA,6,0.7,life.csv\nA,5,0.75,life.csv\n"}
    assert samples(run_import(files, "list.csv")[0]) == [[120, 112]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace(",0.", ","), "capacity_mah"),
        (TABLE.replace("b0", "a0"), "line 4: 'logs/a0.csv' is listed for 'A' too"),
        (plain(), "needs the columns cell, cycle, capacity_ah, file"),
    ],
)
def test_a_faulty_table_is_refused(run_import, text, cause):
    status, printed = run_import(LOGS | {"lab/list.csv": text}, "lab/list.csv")
    assert (status, cause in printed) == (1, True)
