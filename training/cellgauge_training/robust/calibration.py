"""Weigh the sources of doubt so that intervals hold on left-out cells, for good logs and bad ones alike."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from cellgauge.arrays import Floats
from cellgauge.curve_space import CurveFit
from cellgauge.methods.calibration import Calibration, LifeEstimate
from cellgauge_training.intervals import covering_scale, few_cells_factor

USUAL_NOVELTY_QUANTILE = 0.95


def calibrate_soh(fit: CurveFit, wear_points: Floats, errors: Floats, cells: int) -> Calibration:
    def variance(calibration: Calibration) -> Floats:
        return calibration.soh_variance(fit, wear_points)

    typical = float(np.mean(errors**2)) + 1e-9
    of_cell = {"soh_floor": (1e-3 * typical, 10 * typical), "soh_wear_weight": (1e-3 * typical, 10 * typical)}
    of_log = {
        "soh_noise_weight": (0.1, 10.0),
        "soh_sampling_weight": (0.01, 10.0),
        "soh_lag_weight": (0.3, 100.0),
        "soh_range_weight": (0.03, 30.0),
    }
    start = Calibration(usual_novelty=float(np.quantile(fit.novelty, USUAL_NOVELTY_QUANTILE)))
    best = _most_likely(start, of_cell | of_log, variance, errors)
    scale = covering_scale(errors, np.sqrt(variance(best)))
    # Few cells measure poorly what differs between cells. What differs between logs was seen many times.
    return _scaled(_scaled(best, of_cell, scale * few_cells_factor(cells)), of_log, scale)


def calibrate_rul(
    start: Calibration, life: LifeEstimate, soh_variance: Floats, errors: Floats, cells: int
) -> Calibration:
    def variance(calibration: Calibration) -> Floats:
        return np.add(*calibration.rul_variances(life, soh_variance))

    longest_cycles = float(np.abs(life.rul_cycles).max()) + 1
    of_cell = {"rul_experts_weight": (0.1, 10.0), "rul_distance_weight": (1e-4, 1.0)}
    of_log = {"rul_floor": ((0.001 * longest_cycles) ** 2, (0.01 * longest_cycles) ** 2), "rul_soh_weight": (0.3, 2.0)}
    best = _most_likely(start, of_cell | of_log, variance, errors)
    scale = covering_scale(errors, np.sqrt(variance(best)))
    return _scaled(_scaled(best, of_cell, scale * few_cells_factor(cells)), of_log, scale)


def _scaled(calibration: Calibration, names: Iterable[str], sigma_factor: float) -> Calibration:
    return replace(calibration, **{name: getattr(calibration, name) * sigma_factor**2 for name in names})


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
