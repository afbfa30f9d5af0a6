"""Weigh the sources of doubt so that intervals hold on left-out cells, for good logs and bad ones alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from cellgauge.arrays import Floats
from cellgauge.curve_space import CurveFit
from cellgauge.methods.robust import Calibration, LifeEstimate
from cellgauge_training.intervals import covering_scale, few_cells_factor

USUAL_NOVELTY_QUANTILE = 0.9
UNCALIBRATED = Calibration(
    soh_floor=1.0,
    soh_log_weight=1.0,
    soh_log_power=1.0,
    usual_novelty=1.0,
    rul_floor=1.0,
    rul_experts_weight=1.0,
    rul_soh_weight=1.0,
)


def calibrate_soh(fit: CurveFit, errors: Floats, cells: int) -> Calibration:
    start = replace(UNCALIBRATED, usual_novelty=float(np.quantile(fit.novelty, USUAL_NOVELTY_QUANTILE)))
    typical = float(np.mean(errors**2)) + 1e-9
    ranges = {"soh_floor": (1e-3 * typical, 10 * typical), "soh_log_weight": (1e-3, 30.0), "soh_log_power": (1.0, 2.5)}
    best = _most_likely(start, ranges, lambda calibration: calibration.soh_variance(fit), errors)
    scale = covering_scale(errors, np.sqrt(best.soh_variance(fit))) ** 2
    # The floor is what differs between cells, and few cells measure it poorly. The rest is noise, seen many times.
    return replace(
        best,
        soh_floor=best.soh_floor * scale * few_cells_factor(cells) ** 2,
        soh_log_weight=best.soh_log_weight * scale * few_cells_factor(cells),
    )


def calibrate_rul(
    start: Calibration, life: LifeEstimate, soh_variance: Floats, errors: Floats, cells: int
) -> Calibration:
    def variance(calibration: Calibration) -> Floats:
        return np.add(*calibration.rul_variances(life, soh_variance))

    typical = float(np.mean(errors**2)) + 1e-9
    ranges = {
        "rul_floor": (1e-4 * typical, 10 * typical),
        "rul_experts_weight": (0.1, 100.0),
        "rul_soh_weight": (0.3, 10.0),
    }
    best = _most_likely(start, ranges, variance, errors)
    scale = (covering_scale(errors, np.sqrt(variance(best))) * few_cells_factor(cells)) ** 2
    return replace(best, **{name: getattr(best, name) * scale for name in ranges})


def _most_likely(
    start: Calibration,
    ranges: dict[str, tuple[float, float]],
    variance: Callable[[Calibration], Floats],
    errors: Floats,
) -> Calibration:
    """By a likelihood with heavy tails, so that a few faulty labels do not set the widths."""

    def trial(logs: Floats) -> Calibration:
        return replace(start, **dict(zip(ranges, np.exp(logs).tolist(), strict=True)))

    def loss(logs: Floats) -> float:
        variances = variance(trial(logs))
        return float(np.mean(0.5 * np.log(variances) + 3.5 * np.log1p(errors**2 / (6 * variances))))

    bounds = np.log(list(ranges.values()))
    return trial(minimize(loss, bounds.mean(axis=1), method="L-BFGS-B", bounds=bounds).x)
