"""One channel's samples, and the statistics of each row that the sweep needs.

Row i is the ``width`` samples from slot i on. Every statistic is computed from the row's own
samples, relative to its first, so an offset costs no precision and no error accumulates.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..engine.window import FLAT
from ..kernels.jit import Floats, inline
from ..kernels.lanes import LANES, fill, head, load, total

# Rounding error from loud rows would swamp a row that is this much quieter: a *collapse*.
COLLAPSE = 1e-4


class RowStatistics(NamedTuple):
    """Arrays by slot. ``df`` and ``dg`` are the terms of Zimmerman et al.'s recurrence."""

    samples: Floats
    centre: Floats  # The row's mean, less its first sample.
    energy: Floats  # The sum of squared deviations from the mean.
    inverse_norm: Floats  # 1 / sqrt(energy), or 0 for a flat row.
    half_energy: Floats  # Infinite for a flat row, which is then like no other.
    complexity: Floats  # The sum of squared steps. Only CID keeps it.
    inverse_complexity: Floats
    df: Floats
    dg: Floats
    peak: Floats  # The highest energy since the last collapse.
    collapsed: Floats  # 1 where the recurrence must start afresh.


def new_row_statistics(samples: Floats) -> RowStatistics:
    """Empty statistics over a buffer of samples."""
    return RowStatistics(samples, *np.zeros((len(RowStatistics._fields) - 1, len(samples))))


@inline
def describe(rows: RowStatistics, row: int, width: int, with_complexity: bool) -> None:
    """Compute a row's statistics. Those of the row before it must be there."""
    samples = rows.samples
    first = fill(samples[row])
    sums = fill(0.0)
    for step in range(0, width, LANES):
        sums = sums + head(load(samples, row + step) - first, width - step)
    centre = total(sums) / width
    rows.centre[row] = centre
    energy = covariance(rows, row, row, width)
    flat = energy <= width * (FLAT * samples[row]) ** 2 or energy < 1e-290
    rows.energy[row] = energy
    rows.inverse_norm[row] = 0.0 if flat else 1 / math.sqrt(energy)
    rows.half_energy[row] = np.inf if flat else energy / 2
    if with_complexity:
        sums = fill(0.0)
        for step in range(0, width - 1, LANES):
            rise = load(samples, row + step + 1) - load(samples, row + step)
            sums = sums + head(rise * rise, width - 1 - step)
        rows.complexity[row] = total(sums)
        rows.inverse_complexity[row] = 0.0 if flat else 1 / total(sums)
    if row > 0:
        newest = samples[row + width - 1]
        rows.df[row] = (newest - samples[row - 1]) / 2
        rows.dg[row] = (newest - samples[row] - centre) - rows.centre[row - 1]


@inline
def mark_collapse(rows: RowStatistics, row: int) -> None:
    """Mark a row that follows far louder ones, such as the first row after a glitch."""
    energy, peak = rows.energy[row], rows.peak[row - 1]
    collapsed = rows.inverse_norm[row] > 0 and energy < peak * COLLAPSE**2
    rows.collapsed[row] = collapsed
    rows.peak[row] = energy if collapsed else max(peak, energy)


@inline
def covariance(rows: RowStatistics, row: int, other: int, width: int) -> float:
    """The centred dot product of two rows, from their samples."""
    samples = rows.samples
    first, centre = fill(samples[row]), fill(rows.centre[row])
    other_first, other_centre = fill(samples[other]), fill(rows.centre[other])
    sums = fill(0.0)
    for step in range(0, width, LANES):
        deviation = load(samples, row + step) - first - centre
        other_deviation = load(samples, other + step) - other_first - other_centre
        sums = sums + head(deviation * other_deviation, width - step)
    result: float = total(sums)
    return result
