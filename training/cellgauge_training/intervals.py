"""How an interval's width follows from the errors on left-out cells."""

import numpy as np
from scipy import stats

from cellgauge.arrays import Floats
from cellgauge.estimate import INTERVAL_SIGMAS

LEVEL = 0.9


def covering_scale(errors: Floats, sigmas: Floats | float) -> float:
    """The factor on `sigmas` with which the intervals hold nine in ten of these errors."""
    return max(float(np.quantile(np.abs(errors) / sigmas, LEVEL)) / INTERVAL_SIGMAS, 1e-6)


def few_cells_factor(cells: int) -> float:
    """A spread measured on few cells is itself uncertain, which Student's t allows for."""
    return float(stats.t.ppf(0.5 + LEVEL / 2, max(cells - 1, 1))) / INTERVAL_SIGMAS
