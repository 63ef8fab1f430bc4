"""What a day should bring: the level of the week before, and the effect of its weekday.

Series here run back in time, so an index is an *age*: 0 is the newest. NaN is unknown.
"""

import math

from ..kernels.jit import Floats, called, inline

DAY, WEEK = 24, 168  # In hours.
# So many weeks give a weekday's effect.
WEEKS = 4
# The working space of `predict`.
WORK = 7 + WEEKS
# The known days that a week needs to give a level, and to give effects.
_FOR_LEVEL, _FOR_EFFECTS = 3, 5


@called
def predict(days: Floats, weeks: int, work: Floats, out: Floats) -> None:
    """Fill ``out[j]`` with the usual value on the weekday of ``days[j]``.

    A weekday has an effect if it lies on one side of its week's median in all weeks but one.
    """
    weeks, medians = min(weeks, len(days) // 7), work[7:]
    for week in range(weeks):
        for day in range(7):
            work[day] = days[7 * week + day]
        medians[week] = median(work[:7], _FOR_EFFECTS)
    for day in range(7):
        for week in range(weeks):
            work[week] = days[7 * week + day] - medians[week]
        count = sort_known(work[:weeks])
        agreed = count > 0 and shared(work[:count], int(count > 2)) != 0
        out[day] = median(work[:count], 1) if agreed else 0.0
    for day in range(7):
        work[day] = days[day] - out[day]
    level = median(work[:7], _FOR_LEVEL)
    for day in range(7):
        out[day] += level


@inline
def median(values: Floats, fewest: int) -> float:
    """Of the known values, if there are enough. It sorts them."""
    count = sort_known(values)
    return float(values[(count - 1) // 2] + values[count // 2]) / 2 if count >= fewest else math.nan


@inline
def shared(ranked: Floats, odd: int) -> float:
    """How far from 0 the sorted values all lie on one side, but for so many odd ones."""
    return float(max(ranked[odd], 0.0) + min(ranked[len(ranked) - 1 - odd], 0.0))


@called
def sort_known(values: Floats) -> int:
    """Sort a few values, with NaN last, and count the others."""
    count = 0
    for value in values:
        if not math.isnan(value):
            slot = count
            while slot and values[slot - 1] > value:
                values[slot] = values[slot - 1]
                slot -= 1
            values[slot] = value
            count += 1
    for slot in range(count, len(values)):
        values[slot] = math.nan
    return count
