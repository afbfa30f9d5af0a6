"""cellgauge's own telemetry: one JSON message a sample."""

from cellgauge_sim.dialects.dialect import Dialect, Payloads, as_json, reading
from cellgauge_sim.samples import Sample


class Native(Dialect):
    period_s = 10.0
    qos = 1
    carries_time = True
    carries_cycle = True

    def payloads(self, sample: Sample) -> Payloads:
        optional = {} if sample.temperature_c is None else {"temperature_c": sample.temperature_c}
        yield (
            f"{self.prefix}/pack/{self.pack}/telemetry",
            as_json(
                time=reading(sample.time_s, 3),
                current_a=reading(sample.current_a, 5),
                cell_v=[reading(voltage_v, 6) for voltage_v in sample.cell_v],
                cycle=sample.cycle,
                **optional,
            ),
        )
