"""What the reader gives: consecutive samples of one stream."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..tables.table import Floats


@dataclass(frozen=True)
class Block:
    """Consecutive samples of one stream."""

    stream: str
    channels: tuple[str, ...]
    """The columns' names; empty for a single channel, or if the file names none."""
    samples: Floats
    """Shape (n, channels), with NaN where a sample is missing."""
    times: NDArray[np.int64] | None
    """Microseconds since 1970 in UTC, if the file has times."""
    caught_up: bool = False
    """Whether the next block may be long in coming, so that nothing should wait for it."""
    life: int = 0
    """How often a message has ended the stream before."""
    column: str = ""
    """The name of the only column that was read, if there is just one."""


def channel_names(columns: list[str]) -> tuple[str, ...]:
    """The names that a block gives to these columns."""
    names = tuple(name.removeprefix("value.") for name in columns)
    # Unnamed channels count from 0, as they do in the library and the job.
    return () if len(names) == 1 or names == tuple(map(str, range(1, len(names) + 1))) else names
