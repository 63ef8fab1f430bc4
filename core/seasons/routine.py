"""Whether what the other detectors have found in a cyclic channel is part of its cycle."""

import numpy as np

from ..change_point import ChangePoint
from .channel import Channel
from .figures import GROSS_HOURS
from .forecast import DAY, WEEK, WEEKS

# A spread is new if it lies outside the known ones by this factor.
_SPREAD = 1.5


def recurs(findings: bytearray, age: int) -> bool:
    """Whether findings came within an hour of this age on most days, or on this day of two weeks.

    Args:
        findings: For each hour that has ended, with the newest first, whether it had one.
        age: That of the finding's hour. The open hour has -1.
    """
    days = [
        any(findings[same - 1 : same + 2]) for same in range(age + DAY, age + 3 * WEEK + 1, DAY)
    ]
    return sum(days[:7]) > 3 or sum(days[6::7]) > 1


def is_usual(change: ChangePoint, number: int, channel: Channel, age: int) -> bool:
    """Whether the new segment is usual for its time of day, or so slow that the baseline judges.

    Args:
        change: The finding.
        number: The channel's place in its figures.
        channel: The channel.
        age: That of the hour in which the finding begins. The open hour has -1.
    """
    if change.kind == "relation":  # Each channel may look usual by itself.
        return False
    if change.kind == "shape":
        return age >= DAY
    if change.kind == "trend" or age >= GROSS_HOURS:
        return True
    history, ages = channel.history, np.arange(-2, age + 2)
    earlier = (ages + DAY * np.arange(1, 7 * WEEKS + 1)[:, None]).ravel()
    residuals, spreads = history.residuals[earlier], history.spreads[earlier]
    expected, known = channel.expected(-2, age + 2), ~np.isnan(residuals + spreads)
    if not known.any() or np.isnan(expected).all():
        return False
    if change.kind == "scale":
        least, most = spreads[known].min(), spreads[known].max()
        return bool(least / _SPREAD <= change.spread_after[number] <= most * _SPREAD)
    lowest = np.nanmin(expected) + (residuals - spreads)[known].min()
    highest = np.nanmax(expected) + (residuals + spreads)[known].max()
    return bool(lowest <= change.mean_after[number] <= highest)
