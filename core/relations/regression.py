"""Predicts each channel from its own last samples, and from its partners' present and last ones.

With the last samples in it, two random walks do not seem related, and the errors are nearly white.
A missing sample is NaN here, and so is every error that would depend on one.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, Ints, called, kernel
from .partners import MOST_PARTNERS, ROUNDING, candidates_of, dot

LAGS = 2
# A regression has three columns for the channel, three for each partner, and then a constant. They
# are the present move, the last move and the last level. The first column is the one to predict.
_TERMS, _LEVEL = 3, 2
_CONSTANT = _TERMS * (1 + MOST_PARTNERS)
FEWEST_ROWS = 48
# A sample is left out of the fit if it is this many times as far from the median as most are, or
# from the sample before it.
_OUTLIER, _MOST = 5.0, 0.9
# A partner must explain this share of the variance that is left, and so many rows' worth of it.
_LEAST_SHARE, _LEAST_ROWS = 0.05, 20.0
# A partner may not leave fewer than this share of the rows, by its missing samples.
_KEPT = 0.6


class Model(NamedTuple):
    """A row for each channel."""

    centres: Floats
    members: Ints  # The channel, and then its partners. An empty place has -1.
    # Those of each member's newest three samples in the error, and a constant. There is a set with
    # the partners, and one for the channel alone. With no partner they are NaN.
    weights: Floats
    rounding: Floats  # The error that the members' resolution can cause.


def fit(samples: Floats, group: int) -> Model:
    """The model of samples of shape (channels, n), where n is a whole number of strides."""
    channels, count = samples.shape
    centres = _quantile(samples, 0.5)
    centred = samples - centres[:, None]
    for sizes in np.abs(centred), np.abs(np.diff(centred, prepend=np.nan)):
        limits = _OUTLIER * _quantile(sizes, _MOST)
        centred[sizes > np.where(limits > 0, limits, np.inf)[:, None]] = np.nan
    members = np.column_stack([np.arange(channels), candidates_of(centred, group)])
    model = Model(centres, members, np.zeros((channels, 2, _CONSTANT + 1)), np.zeros(channels))
    columns, sums = np.empty((_CONSTANT + 1, count)), np.empty((3, _CONSTANT + 1, _CONSTANT + 1))
    _fit_all(centred, model, columns, sums, np.empty(channels))
    model.weights[members[:, 1:].max(axis=1) < 0] = np.nan
    return model


def errors_of(samples: Floats, model: Model) -> Floats:
    """Of shape (channels, 2, n - LAGS): with the partners, and alone."""
    errors = np.empty((len(samples), 2, samples.shape[1] - LAGS))
    _fill_errors(samples, model.centres, model.members, model.weights, errors)
    return errors


def _quantile(samples: Floats, share: float) -> Floats:
    """Of each channel's real samples. Every seventh is enough where there are many."""
    ordered = np.sort(samples[:, :: 7 if samples.shape[1] > 512 else 1])
    places = (share * np.count_nonzero(ordered == ordered, axis=1)).astype(np.int64)
    quantiles: Floats = ordered[np.arange(len(ordered)), places]
    return quantiles


@kernel
def _fill_errors(
    samples: Floats, centres: Floats, members: Ints, weights: Floats, errors: Floats
) -> None:
    for j in range(len(samples)):
        for side in range(2):
            out = errors[j, side]
            out[:] = weights[j, side, _CONSTANT]
            for column in range(_TERMS if side else _CONSTANT):
                k = members[j, column // _TERMS]
                if k >= 0:
                    source = samples[k, LAGS - column % _TERMS :]
                    weight, centre = weights[j, side, column], centres[k]
                    for i in range(len(out)):
                        out[i] += weight * (source[i] - centre)


@kernel
def _fit_all(samples: Floats, model: Model, columns: Floats, sums: Floats, steps: Floats) -> None:
    for j in range(len(samples)):
        steps[j] = _resolution(samples[j])
    for j in range(len(samples)):
        members, weights = model.members[j], model.weights[j]
        if members[1] < 0:
            continue
        _mark_rows(samples, members, columns[_CONSTANT])
        _multiply(samples, members, columns, sums[0])
        model.rounding[j] = np.sqrt(ROUNDING * sums[0, _LEVEL, _LEVEL] / sums[0, -1, -1])
        _regress(sums, members, weights)
        for place in range(len(members)):
            if members[place] >= 0:
                step = abs(weights[0, place * _TERMS]) * steps[members[place]]
                model.rounding[j] = max(model.rounding[j], step)


@called
def _resolution(samples: Floats) -> float:
    """The mean move of a channel that often rests on one value, or else 0."""
    total, moves, rests = 0.0, 0, 0
    for i in range(1, len(samples)):
        move = abs(samples[i] - samples[i - 1])
        rests += move == 0
        moves += move > 0
        total += move if move > 0 else 0.0
    return total / moves if 8 * rests > moves > 0 else 0.0


@called
def _mark_rows(samples: Floats, members: Ints, marks: Floats) -> None:
    """Put 1 in the rows that have all their samples. Partners that leave too few are dropped."""
    marks[:] = 0.0
    rows, fewest = marks[LAGS:], 0.0
    rows[:] = 1.0
    for place in range(len(members)):
        if members[place] < 0:
            continue
        source, count = samples[members[place]], 0
        for i in range(len(rows)):
            count += rows[i] + 0 * (source[i] + source[i + 1] + source[i + LAGS]) > 0
        if count < fewest:
            members[place] = -1
            continue
        for i in range(len(rows)):
            rows[i] = rows[i] + 0 * (source[i] + source[i + 1] + source[i + LAGS]) > 0
        fewest = fewest or max(_KEPT * count, FEWEST_ROWS)


@called
def _multiply(samples: Floats, members: Ints, columns: Floats, sums: Floats) -> None:
    """The sums of the columns' products, over the rows that the constant marks."""
    sums[:] = 0.0
    columns[:, :LAGS] = 0.0
    marks = columns[_CONSTANT, LAGS:]
    for place in range(len(members)):
        if members[place] >= 0:
            source, own = samples[members[place]], columns[place * _TERMS :]
            move, last_move, level = own[0, LAGS:], own[1, LAGS:], own[_LEVEL, LAGS:]
            for i in range(len(marks)):
                move[i] = source[i + 2] - source[i + 1] if marks[i] else 0.0
                last_move[i] = source[i + 1] - source[i] if marks[i] else 0.0
                level[i] = source[i + 1] if marks[i] else 0.0
    for a in range(_CONSTANT + 1):
        for b in range(a + 1):
            if _is_used(members, a) and _is_used(members, b):
                sums[a, b] = sums[b, a] = dot(columns[a], columns[b])
        sums[a, a] *= 1 + ROUNDING  # A ridge, for columns that are copies.


@called
def _is_used(members: Ints, column: int) -> bool:
    return bool(column == _CONSTANT or members[column // _TERMS] >= 0)


@called
def _regress(work: Floats, members: Ints, weights: Floats) -> None:
    """Least squares, one partner after the other. Those that help too little are dropped.

    The first of the three matrices has the sums of the columns' products.
    """
    moves, full, trial = work[0], work[1], work[2]
    rows, least = moves[_CONSTANT, _CONSTANT], 100 * ROUNDING * moves[0, 0]
    _eliminate(moves, _CONSTANT, _CONSTANT + 1)
    _eliminate(moves, 1, _LEVEL)
    _copy(moves, full)
    _eliminate(full, _LEVEL, _TERMS)
    _read_weights(full, weights[1], 1.0)
    count = 1
    for place in range(1, len(members)):
        first = place * _TERMS
        _copy(full, trial)
        _eliminate(trial, first, first + _TERMS)
        if full[0, 0] - trial[0, 0] > max((_LEAST_SHARE + _LEAST_ROWS / rows) * full[0, 0], least):
            _copy(trial, full)
            _eliminate(moves, first, first + _LEVEL)
            count += 1
        else:
            members[place] = -1
    # Some sum of random walks' levels always seems steady for a while, and then wanders off.
    if (moves[0, 0] - full[0, 0]) * rows > _LEAST_ROWS * count * full[0, 0]:
        _read_weights(full, weights[0], 1.0)
    else:
        _read_weights(moves, weights[0], 0.0)


@called
def _eliminate(sums: Floats, start: int, stop: int) -> None:
    """Steps of Gauss-Jordan elimination, which add these columns to the regression."""
    for pivot in range(start, stop):
        divisor = sums[pivot, pivot]
        if divisor > 0:
            for b in range(len(sums)):
                sums[pivot, b] /= divisor
            for a in range(len(sums)):
                factor = 0.0 if a == pivot else sums[a, pivot]
                for b in range(len(sums)):
                    sums[a, b] -= factor * sums[pivot, b]


@called
def _read_weights(sums: Floats, weights: Floats, with_levels: float) -> None:
    """Turn those of moves and levels into those of samples. Unused members get any."""
    weights[_CONSTANT] = -sums[_CONSTANT, 0]
    for first in range(0, _CONSTANT, _TERMS):
        move, last_move = -sums[first, 0] if first else 1.0, -sums[first + 1, 0]
        weights[first] = move
        weights[first + 1] = last_move - move - with_levels * sums[first + _LEVEL, 0]
        weights[first + 2] = -last_move


@called
def _copy(source: Floats, target: Floats) -> None:
    for a in range(len(source)):
        for b in range(len(source)):
            target[a, b] = source[a, b]
