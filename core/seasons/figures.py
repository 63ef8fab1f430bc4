"""How far the newest hours and days depart from those before them.

Each day is reduced to a few *figures*. A figure's *gap* is how far it lies from its forecast, on
three quarters of the newest days, so that one odd day among them counts for nothing.
"""

import math

import numpy as np

from ..kernels.jit import Floats, Ints, called, kernel
from .forecast import DAY, WORK, predict, shared, sort_known
from .history import DAYS, History, Singles

# The first three are in the stream's units, and the next two are logs. Then come correlations, with
# the two parts of a daily wave and with the slope of the forecast. The last is how far some *part*
# of the day lies from the forecast, in multiples of how far those hours usually do.
MEAN, LOW, HIGH, SWING, NOISE, COSINE, SINE, LAG, PART = range(9)
FIGURES = 9
# The days that each test spans.
SPANS = (1, 2, 3, 5, 7)
# A gross change shows in so many hours in a row.
GROSS_HOURS = 3
# A part of the day has so many hours at least.
_PART = 4
# A forecast follows a change after so many days, so the usual residuals are older.
_FOLLOWS = 4
_WAVE = np.array([np.cos(np.arange(DAY) * np.pi / 12), np.sin(np.arange(DAY) * np.pi / 12)])


def figures_of(history: History, hour: int, least: float) -> Floats:
    """By figure and day. The newest day ends with this hour of the day.

    A swing below ``least`` is as good as none, and so is a noise below a quarter of it.
    """
    table = np.empty((FIGURES, DAYS))
    _figures(
        history.means, history.spreads, history.residuals, hour, least, np.empty(2 * DAY), table
    )
    return table


def gaps_of(table: Floats, weeks: Ints) -> Floats:
    """By span and figure. For each span, so many weeks give the weekdays' effects."""
    out = np.empty((len(SPANS), FIGURES))
    _gaps(table, weeks, np.empty(WORK + 7 + SPANS[-1]), out)
    return out


@kernel
def beyond(means: Floats, spreads: Singles, hours: int, leeway: int) -> float:
    """How far the last few hours all lie outside what ``hours`` had at their time of day."""
    above, below, count = math.inf, math.inf, 0
    for age in range(DAY // 2 + 1):
        if count < GROSS_HOURS and not math.isnan(spreads[age]):
            lowest, highest = math.inf, -math.inf
            for same in range(age + DAY, hours - leeway, DAY):
                for earlier in range(same - leeway, same + leeway + 1):
                    if not math.isnan(means[earlier]):
                        lowest, highest = min(lowest, means[earlier]), max(highest, means[earlier])
            if lowest <= highest:
                above, below = min(above, means[age] - highest), min(below, lowest - means[age])
                count += 1
    return max(above, below, 0.0) if count == GROSS_HOURS else math.nan


@kernel
def flat_hours(means: Floats, spreads: Singles) -> tuple[int, int]:
    """For how many hours the value has not moved, and in how many of those it used to move."""
    length = 0
    for age in range(len(means) - 7 * DAY - 1):
        if not math.isnan(spreads[age]):
            if spreads[age] > 0 or means[age] != means[0]:
                break
            length = age + 1
    unusual = 0
    for age in range(length - 1):
        day_before, week_before = age - (age - length) // DAY * DAY, age + 7 * DAY
        usual = _is_flat(means, spreads, day_before) or _is_flat(means, spreads, week_before)
        unusual += not (usual or math.isnan(spreads[age]))
    return length, unusual


@called
def _is_flat(means: Floats, spreads: Singles, age: int) -> bool:
    """An hour with no samples is flat if its forecast was, or if it had none."""
    return math.isnan(means[age]) or bool(not spreads[age] > 0 and means[age] == means[age + 1])


@kernel
def _figures(
    means: Floats,
    spreads: Singles,
    residuals: Singles,
    hour: int,
    least: float,
    work: Floats,
    table: Floats,
) -> None:
    for day in range(DAYS):
        ages, out = slice(DAY * day, DAY * (day + 1)), table[:, day]
        for figure in range(FIGURES):
            out[figure] = math.nan
        _day(means[ages], spreads[ages], residuals[ages], hour, least, work, out)
    _parts(spreads, residuals, least, work[:DAY], table)


@called
def _parts(
    spreads: Singles, residuals: Singles, least: float, sizes: Floats, table: Floats
) -> None:
    for age in range(DAY):
        total, count = 0.0, 0
        for earlier in range(age + _FOLLOWS * DAY, len(residuals), DAY):
            if not math.isnan(residuals[earlier] + spreads[earlier]):
                total, count = total + abs(residuals[earlier]), count + 1
        sizes[age] = total / count + least / 4 if count > 2 else math.nan
    for day in range(SPANS[-1]):
        most = 0.0
        for first in range(DAY * day, DAY * (day + 1) - _PART + 1):
            above = below = math.inf
            for age in range(first, first + _PART):
                size = residuals[age] / sizes[age % DAY]
                above, below = np.minimum(above, size), np.minimum(below, -size)
            most = np.fmax(most, np.maximum(above, below))
        table[PART, day] = math.nan if math.isnan(table[MEAN, day]) else most


@called
def _day(
    means: Floats,
    spreads: Singles,
    residuals: Singles,
    hour: int,
    least: float,
    work: Floats,
    out: Floats,
) -> None:
    """The figures of 24 hours, unless most of them had no samples."""
    ranked, values = work[:DAY], work[DAY : 2 * DAY]
    measured, within = 0, 0.0
    for age in range(DAY):
        ranked[age] = means[age]
        if not math.isnan(spreads[age]):
            measured, within = measured + 1, within + spreads[age]
    count = sort_known(ranked)
    if not measured or 2 * measured < count:
        return
    if count >= DAY // 2:  # Two odd hours are no odd day.
        ranked[0] = ranked[1] = ranked[2]
        ranked[count - 1] = ranked[count - 2] = ranked[count - 3]
    part, mean = (count + 4) // 5, ranked[:count].sum() / count
    out[MEAN], out[LOW] = mean, ranked[:part].sum() / part
    out[HIGH] = ranked[count - part : count].sum() / part
    for age in range(DAY):
        known = not math.isnan(means[age])
        values[age] = min(max(means[age], ranked[0]), ranked[count - 1]) - mean if known else 0.0
    squares = bends = cosine = sine = lag = slopes = 0.0
    for age in range(DAY):
        value, earlier, later = values[age], (age + 2) % DAY, (age - 2) % DAY
        squares += value**2
        if 0 < age < DAY - 1:
            bends += abs(values[age - 1] - 2 * value + values[age + 1])
        cosine += value * _WAVE[0, (hour - age) % DAY]
        sine += value * _WAVE[1, (hour - age) % DAY]
        slope = (means[earlier] - residuals[earlier]) - (means[later] - residuals[later])
        if not math.isnan(slope):
            lag, slopes = lag + value * slope, slopes + slope**2
    swing = math.sqrt(squares / count) + least
    out[SWING], out[NOISE] = (
        math.log(swing),
        math.log(bends / DAY + 2 * within / measured + least / 4),
    )
    out[COSINE], out[SINE] = cosine / count / swing, sine / count / swing
    out[LAG] = lag / math.sqrt(slopes * count) / swing if slopes else 0.0


@kernel
def _gaps(table: Floats, weeks: Ints, work: Floats, out: Floats) -> None:
    usual, gaps = work[WORK : WORK + 7], work[WORK + 7 :]
    for test, span in enumerate(SPANS):
        for figure in range(FIGURES):
            days = table[figure]
            if figure < LAG:  # The others are measured against the forecast already.
                predict(days[span:], weeks[test], work, usual)
            for day in range(span):
                gaps[day] = days[day] - (0.0 if figure >= LAG else usual[(day - span) % 7])
            count = sort_known(gaps[:span])
            enough = count >= span - span // 3
            out[test, figure] = abs(shared(gaps[:count], count // 4)) if enough else math.nan
