import json
import sys
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from cellgauge_sim.cells.compact import LAST_CYCLE, CompactCell, compact_pack, constants
from cellgauge_training.datasets.load import load_dataset

FIT_SCRIPT = Path(__file__).parents[2] / "firmware_sim" / "fit_compact_cell.py"


@pytest.fixture(scope="module")
def oxford(data_dir):
    return load_dataset(data_dir / "oxford")


def test_the_model_is_a_few_hundred_constants_with_the_data_credited():
    numbers = [value for value in constants().values() if not isinstance(value, str)]
    assert sum(map(np.size, numbers)) < 400
    assert "Birkl" in constants()["credit"]


@given(seed=st.integers(0, 2**63), cycle=st.integers(0, LAST_CYCLE - 100))
def test_any_cell_at_any_age_has_a_rising_curve_that_holds_its_capacity(seed, cycle):
    (cell,) = compact_pack(1, np.random.default_rng(seed)).cells
    charge_ah, _ = cell.curve(cycle)
    assert charge_ah[0] == 0
    assert (np.diff(charge_ah) > 0).all()
    # As in the real cells, a charge without a constant-voltage tail falls a little short.
    assert -6 < 100 * charge_ah[-1] / 0.74 - cell.soh_percent(cycle) < 0
    assert cell.soh_percent(cycle + 100) < cell.soh_percent(cycle)
    assert cell.soh_percent(cell.end_of_life_cycle) == pytest.approx(80, abs=0.01)


def test_lives_spread_as_the_real_cells_do():
    lives = [cell.end_of_life_cycle for cell in compact_pack(300, np.random.default_rng(0)).cells]
    # The real cells reach 80 % after 4395 to 7337 cycles.
    assert 3800 < min(lives) < 4700
    assert 6800 < max(lives) < 8200


def test_a_failure_takes_a_quarter_of_the_last_cell_without_warning():
    sound = compact_pack(2, np.random.default_rng(0))
    failing = sound.with_failure(1000)
    assert failing.end_of_life_cycle == 1000
    assert failing.cells[0] is sound.cells[0]
    for cycle, share in ((999, 1), (1000, 0.75)):
        assert failing.cells[1].soh_percent(cycle) == share * sound.cells[1].soh_percent(cycle)
        assert failing.cells[1].curve(cycle).charge_ah == pytest.approx(share * sound.cells[1].curve(cycle).charge_ah)


def test_the_stored_constants_follow_the_real_curves(oxford):
    errors_mv = []
    for real, fade, traits in zip(oxford.cells, constants()["fades"], constants()["traits"], strict=True):
        cell = CompactCell(np.array(fade), np.array(traits))
        for cycle, curve in zip(real.cycles, real.curves, strict=True):
            if curve is not None and cycle <= 4000:
                inside = (curve.voltage_v >= 3.5) & (curve.voltage_v <= 3.9)
                modelled_v = np.interp((curve.time_s - curve.time_s[0]) * 0.74 / 3600, *cell.curve(cycle))
                errors_mv += list(1000 * np.abs(modelled_v - curve.voltage_v)[inside])
    assert len(errors_mv) > 10_000
    assert np.median(errors_mv) < 1


def test_the_fit_uses_the_true_derivatives(oxford):
    script = run_path(FIT_SCRIPT)
    problem = script["PeakProblem"](script["gather"](oxford)[np.array([3, 200, 400])], len(oxford.cells))
    vector = np.concatenate([np.ravel(constants()["peaks"]), np.ravel(constants()["traits"])])
    expected = approx_fprime(vector, problem.residuals, 1e-8)
    np.testing.assert_allclose(problem.jacobian(vector), expected, rtol=1e-3, atol=1e-2)


def test_the_fit_command_writes_constants_that_the_simulator_can_use(data_dir, tmp_path, monkeypatch, capsys):
    out = tmp_path / "constants.json"
    monkeypatch.setattr(sys, "argv", ["fit", str(data_dir / "oxford"), "--out", str(out), "--steps", "2"])
    run_path(FIT_SCRIPT, run_name="__main__")
    fitted = json.loads(out.read_text())
    assert {name: np.shape(value) for name, value in fitted.items()} == {
        name: np.shape(value) for name, value in constants().items()
    }
    np.testing.assert_allclose(fitted["fades"], constants()["fades"], atol=1e-3)
    assert "curves not fitted" in capsys.readouterr().out
