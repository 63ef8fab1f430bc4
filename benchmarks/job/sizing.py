"""A fleet's needs: those that were run, and others extrapolated from them."""

from typing import NamedTuple

from ..report import count, table


class Fleet(NamedTuple):
    """What sensors at 1 Hz cost: CPU time for each sample, and bytes for each stream."""

    label: str
    sensors: int
    sample_seconds: float
    library_seconds: float
    idle_cores: float
    memory_bytes: float
    checkpoint_bytes: float

    @property
    def ratio(self) -> float:
        """Its CPU time for a sample, as a multiple of the library's."""
        return self.sample_seconds / self.library_seconds


def print_sizing(small: Fleet, large: Fleet) -> None:
    """Larger fleets are so many subtasks, each with the large one."""
    rows = [_row(fleet, 1, "run") for fleet in (small, large)]
    rows += [_row(large, subtasks, "extrapolated") for subtasks in (10, 100)]
    header = ["Sensors at 1 Hz", "Source", "Subtasks", "Cores", "Memory, GB", "Checkpoint, GB"]
    table("Sizing", header, rows)


def _row(fleet: Fleet, subtasks: int, source: str) -> list[str]:
    sensors = subtasks * fleet.sensors
    cores = sensors * fleet.sample_seconds + subtasks * fleet.idle_cores
    sizes = (
        f"{sensors * each / 1e9:,.1f}" for each in (fleet.memory_bytes, fleet.checkpoint_bytes)
    )
    return [count(sensors), source, str(subtasks), f"{cores:.2f}", *sizes]
