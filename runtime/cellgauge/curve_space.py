"""The charge curves that a cell type shows over its life, as a Gaussian over a few shapes.

Fitting it to whatever part of the window a charge covers gives the scores that the regressors read, how well the
log pins them down, and how unlike the training cells the curve is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cellgauge.arrays import Floats, require_shapes
from cellgauge.features.binned import LEVELS, BinnedCharge

# After the current starts, the voltage lags a charge from empty. Two decays of unknown size absorb that.
LAG_TIMES_S = np.array([50.0, 150.0])
LAG_SIGMAS_V = np.array([0.04, 0.015])
_INTERPOLATION_ERROR = 1 / 24  # of the curve's bend times the squared voltage step
_FLAT_PRIOR = 1e-6
_NUISANCES = len(LAG_TIMES_S) + 2  # the lags, the current's gain, and the charge before the log began


class CurveFit(NamedTuple):
    scores: Floats  # (cells, shapes), of unit variance over the training curves
    novelty: Floats  # (cells,) chi-squared for each level seen
    soh_percent: Floats  # (cells,) by a straight line through the scores
    soh_variance: Floats  # (cells,) the part due to this log's noise, sampling and range


@dataclass(frozen=True, kw_only=True)
class CurveSpace:
    mean_ah: Floats  # (LEVELS,)
    shapes_ah: Floats  # (LEVELS, shapes)
    residual_ah: Floats  # (LEVELS,) what the shapes leave unexplained
    bend_ah_per_v2: Floats  # (LEVELS,) the typical size of d2Q/dV2
    soh_slopes: Floats  # (shapes,)
    soh_mean_percent: float

    def __post_init__(self) -> None:
        require_shapes(
            mean_ah=(self.mean_ah, (LEVELS,)),
            shapes_ah=(self.shapes_ah, (LEVELS, len(self.soh_slopes))),
            residual_ah=(self.residual_ah, (LEVELS,)),
            bend_ah_per_v2=(self.bend_ah_per_v2, (LEVELS,)),
            soh_slopes=(self.soh_slopes, (self.soh_slopes.size,)),
        )
        if self.residual_ah.min() <= 0:
            raise ValueError("residual_ah must be positive")

    @cached_property
    def _prior_precision(self) -> Floats:
        return np.diag(np.append(np.ones(len(self.soh_slopes) + _NUISANCES - 1), _FLAT_PRIOR))

    @cached_property
    def _least_soh_variance(self) -> float:
        """What remains for a perfect log of the whole window."""
        design = np.column_stack([self.shapes_ah, np.full(LEVELS, np.ptp(self.mean_ah))]) / self.residual_ah[:, None]
        precision = design.T @ design + np.diag(np.append(np.ones(len(self.soh_slopes)), _FLAT_PRIOR))
        slopes = np.append(self.soh_slopes, 0)
        return float(slopes @ np.linalg.solve(precision, slopes))

    def fit(self, binned: BinnedCharge, current_error: float = 0.0) -> CurveFit:
        """`current_error` is the current's relative distance from the model's, which may be the sensor's fault."""
        cells, shapes = len(binned.seen), len(self.soh_slopes)
        design = np.empty((cells, LEVELS, shapes + _NUISANCES))
        design[:, :, :shapes] = self.shapes_ah
        lags_v = LAG_SIGMAS_V * np.exp(np.maximum(binned.elapsed_s, 0)[:, :, None] / -LAG_TIMES_S)
        design[:, :, shapes:-2] = binned.ic_ah_per_v[:, :, None] * lags_v
        design[:, :, -2] = current_error * self.mean_ah
        design[:, :, -1] = self.mean_ah[-1] - self.mean_ah[0]

        between_samples_ah = _INTERPOLATION_ERROR * self.bend_ah_per_v2 * binned.sample_step_v**2
        weights = binned.seen / (self.residual_ah**2 + binned.noise_variance_ah2 + between_samples_ah**2)
        departure_ah = binned.below_ah - self.mean_ah
        weighted = design.transpose(0, 2, 1) * weights[:, None]
        targets = np.zeros((cells, shapes + _NUISANCES, 2))
        targets[:, :, :1] = weighted @ departure_ah[:, :, None]
        targets[:, :shapes, 1] = self.soh_slopes
        solved: Floats = np.linalg.solve(weighted @ design + self._prior_precision, targets).astype(float, copy=False)

        misfit_ah = departure_ah - (design @ solved[:, :, :1])[:, :, 0]
        chi_squared = (weights * misfit_ah * misfit_ah).sum(axis=1) + (solved[:, :-1, 0] ** 2).sum(axis=1)
        soh = self.soh_slopes @ solved[:, :shapes]
        novelty = chi_squared / np.maximum(binned.seen.sum(axis=1) - 1, 1)
        soh_variance = np.maximum(soh[:, 1] - self._least_soh_variance, 0)
        return CurveFit(solved[:, :shapes, 0], novelty, soh[:, 0] + self.soh_mean_percent, soh_variance)
