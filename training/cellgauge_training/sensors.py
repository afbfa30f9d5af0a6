"""What a BMS's voltage channel does to a clean curve. Training, evaluation and the simulator share it."""

from dataclasses import dataclass

import numpy as np

from cellgauge.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Sensor:
    period_s: float = 1.0
    noise_v: float = 0.0  # standard deviation
    step_v: float = 0.0  # of the ADC
    offset_v: float = 0.0

    def measure(self, true_v: Floats, rng: np.random.Generator) -> Floats:
        measured_v = true_v + self.offset_v + self.noise_v * rng.standard_normal(true_v.shape)
        return np.round(measured_v / self.step_v) * self.step_v if self.step_v else measured_v
