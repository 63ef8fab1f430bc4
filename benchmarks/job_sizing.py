"""A fleet's needs, extrapolated from the costs that the job's benchmark measures."""

from typing import NamedTuple

from segstream.operators.settings import BATCH_DELAY_MS

from .report import count, table

_DELAYS_MS = (BATCH_DELAY_MS, 5000)


class Costs(NamedTuple):
    """CPU time for each sample and each visit of a batch to a stream, and bytes for each stream."""

    sample_seconds: float
    visit_seconds: float
    memory_bytes: float
    checkpoint_bytes: float

    def cores(self, sensors: int, hertz: float, batch_delay_ms: int) -> float:
        """The cores that these sensors keep fully busy."""
        visits = min(hertz, 1000 / batch_delay_ms)
        return sensors * (hertz * self.sample_seconds + visits * self.visit_seconds)


def print_sizing(costs: Costs) -> None:
    rows = [
        ["CPU for a sample", f"{1e6 * costs.sample_seconds:.1f} µs"],
        ["CPU for a visit to a stream", f"{1e6 * costs.visit_seconds:,.0f} µs"],
        ["Python memory for a stream", f"{costs.memory_bytes / 1e6:.2f} MB"],
        ["Checkpoint for a stream", f"{costs.checkpoint_bytes / 1e3:.0f} KB"],
    ]
    table("Measured costs", ["Cost", "Amount"], rows)
    rows = [
        [
            f"{count(sensors)} at {hertz} Hz",
            *(f"{costs.cores(sensors, hertz, delay):,.1f}" for delay in _DELAYS_MS),
            f"{sensors * costs.memory_bytes / 1e9:.1f}",
            f"{sensors * costs.checkpoint_bytes / 1e9:.1f}",
        ]
        for sensors in (1000, 100_000)
        for hertz in (1, 50, 250)
    ]
    cores = [f"Cores, {delay} ms batches" for delay in _DELAYS_MS]
    table("Sizing, extrapolated", ["Sensors", *cores, "Memory, GB", "Checkpoint, GB"], rows)
