"""What a detector offers the engine."""

import math
from typing import NamedTuple

from ..change_point import Kind


class Detection(NamedTuple):
    """A change that is not yet reported."""

    position: int
    kind: Kind
    score: float
    p_value: float
    channels: frozenset[int]
    uncertainty: int = 0  # The change may lie this many samples later.


def p_value(z: float) -> float:
    """The two-sided p-value of a standard normal statistic."""
    return math.erfc(abs(z) / math.sqrt(2))
