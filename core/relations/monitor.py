"""Fits a model, sums up its errors, and tests whether the newest are larger than those before."""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import Floats, called, kernel
from ..samples import STRIDE
from .regression import LAGS, errors_of, fit

_BLOCK = 8  # Losses are summed in blocks of so many samples.
# The totals up to each block: of the real samples, and of their losses with partners and alone.
_COUNT, _RELATED, _ALONE = range(3)
# An error of this many usual ones has a loss of a half. None reaches 1, so spikes weigh little.
_HALF = 2.5
_LARGEST = 1e6  # No error counts as more usual ones, so that no square overflows.
_SPREAD = 0.17  # The standard deviation of the loss of a normal error.
# A channel is watched if its errors alone are this many times those with its partners,
_LEAST_GAIN = 1.12
# and this share of its moves. Interpolated samples predict themselves, except at each knot.
_LEAST_ERROR = 0.17
_SPANS = 5  # So many are tested, each twice as long as the last.
# The mean loss must rise by so many standard errors, and by so much.
THRESHOLD, _LEAST_RISE = 7.5, 0.06
# With this many samples before the span, the threshold is twice as high.
_YOUNG = 64.0
# A rise of this size counts even if the channel's errors alone have risen as much.
_GROSS_RISE = 0.3


class Rise(NamedTuple):
    """Larger errors in the ``span`` samples before ``end``, as a monitor counts them."""

    end: int
    span: int
    channel: int  # One past the last stands for all together.
    z: float


class Monitor:
    """Counts samples from the first that it was fitted to.

    All samples come with ``LAGS`` earlier ones, and in whole strides.

    Args:
        samples: Those to fit, of shape (channels, n).
        capacity: How many it will take in all.
        group: So many channels in a row belong to one sensor, and are never partners.

    Attributes:
        count: How many samples it has taken.
        members: The watched channels and their partners. With none, it is of no further use.
    """

    def __init__(self, samples: Floats, capacity: int, group: int) -> None:
        self.count = 0
        self.members: list[int] = []
        self._model = fit(samples[:, LAGS:], group)
        self._usual = np.full((len(samples), 2), np.nan)
        self._totals = np.empty((0, 0, 0))
        if self._model.members[:, 1:].max() >= 0:
            errors = errors_of(samples, self._model)
            _fill_usual(errors, np.diff(samples), self._model.rounding, self._usual)
            if watched := np.flatnonzero(~np.isnan(self._usual[:, 0])).tolist():
                self.members = sorted(self.partners(watched).union(watched))
                self._totals = np.zeros((len(samples) + 1, capacity // _BLOCK + 1, 3))
                self._add(errors)

    @property
    def nbytes(self) -> int:
        """The memory of its larger arrays."""
        return self._totals.nbytes + self._model.weights.nbytes

    def partners(self, channels: list[int]) -> set[int]:
        """Those of any of these channels."""
        return set(self._model.members[channels, 1:].ravel().tolist()) - {-1}

    def errors(self, samples: Floats) -> Floats:
        """As ``errors_of``, in units of the usual error. NaN for a channel that is not watched."""
        usual, errors = self._usual[:, :, None], errors_of(samples, self._model)
        scaled: Floats = errors.clip(-_LARGEST * usual, _LARGEST * usual) / usual
        return scaled

    def extend(self, samples: Floats) -> None:
        """Take the next samples."""
        self._add(errors_of(samples, self._model))

    def first_rise(self, start: int, stop: int, shortest: int, strictness: float) -> Rise | None:
        """The best at the first stride's end that has any, after ``start`` and up to ``stop``."""
        blocks = start // _BLOCK, stop // _BLOCK, max(-(-shortest // _BLOCK), 3)
        end, span, channel, z = _first_rise(self._totals, *blocks, THRESHOLD * strictness)
        return Rise(end * _BLOCK, span * _BLOCK, channel, z) if z else None

    def _add(self, errors: Floats) -> None:
        _add_losses(errors, self._usual, self._totals, self.count // _BLOCK)
        self.count += errors.shape[2]


@kernel
def _fill_usual(errors: Floats, moves: Floats, rounding: Floats, usual: Floats) -> None:
    for j in range(len(errors)):
        related = max(_usual_size(errors[j, 0]), rounding[j] / 2)
        alone = _usual_size(errors[j, 1])
        if alone > _LEAST_GAIN * related and alone > _LEAST_ERROR * _usual_size(moves[j]):
            usual[j, 0], usual[j, 1] = related, alone


@called
def _usual_size(values: Floats) -> float:
    """The mean size, without outliers. Every third value is enough where there are many."""
    mean = np.inf
    for _ in range(3):
        limit, total, count = 4 * mean, 0.0, 0
        for i in range(0, len(values), 3 if len(values) > 1024 else 1):
            if abs(values[i]) <= limit:
                total, count = total + abs(values[i]), count + 1
        mean = total / count
    return mean


@kernel
def _add_losses(errors: Floats, usual: Floats, totals: Floats, first: int) -> None:
    """The totals have a row for each channel, and a last one for all together."""
    for j in range(len(errors)):
        if np.isnan(usual[j, 0]):
            continue
        for block in range(errors.shape[2] // _BLOCK):
            count = related = alone = 0.0
            for i in range(block * _BLOCK, (block + 1) * _BLOCK):
                loss = _loss(errors[j, 0, i] / usual[j, 0])
                if not np.isnan(loss):
                    count, related = count + 1, related + loss
                    alone += _loss(errors[j, 1, i] / usual[j, 1])
            end = first + block + 1
            for part, value in enumerate((count, related, alone)):
                totals[j, end, part] = totals[j, end - 1, part] + value
                totals[-1, end, part] += totals[j, end, part]


@called
def _loss(error: float) -> float:
    return 1 - _HALF**2 / (_HALF**2 + error * error)


@kernel
def _first_rise(
    totals: Floats, start: int, stop: int, shortest: int, threshold: float
) -> tuple[int, int, int, float]:
    """The fields of a ``Rise``, in blocks. Its z is 0 if there is none."""
    for end in range(start + STRIDE // _BLOCK, stop + 1, STRIDE // _BLOCK):
        best = end, 0, 0, 0.0
        for row in range(len(totals)):
            for doublings in range(_SPANS):
                span = shortest << doublings
                z = _z_of_rise(totals[row], end - span, end, threshold) if end >= 2 * span else 0.0
                if z > best[3]:
                    best = end, span, row, z
        if best[3]:
            return best
    return stop, 0, 0, 0.0


@called
def _mean(totals: Floats, part: int, start: int, stop: int) -> float:
    count = totals[stop, _COUNT] - totals[start, _COUNT]
    return float((totals[stop, part] - totals[start, part]) / count)


@called
def _z_of_rise(totals: Floats, split: int, end: int, threshold: float) -> float:
    """The rise of the mean loss at this block in standard errors, or 0 if it fails a test."""
    span = end - split
    before, after = totals[split, _COUNT], totals[end, _COUNT] - totals[split, _COUNT]
    if not before >= 2 * after >= _BLOCK * span:
        return 0.0
    known = before / after * span  # The blocks before, less the missing ones.
    threshold *= 1 + _YOUNG / (known * _BLOCK)
    usual = _mean(totals, _RELATED, 0, split)
    rise = _mean(totals, _RELATED, split, end) - usual
    error = _SPREAD * np.sqrt(1 / before + 1 / after)
    # Where a channel has become more restless, its partners cannot be expected to keep up.
    own = _mean(totals, _ALONE, split, end) - _mean(totals, _ALONE, 0, split)
    if not rise > max(_LEAST_RISE, threshold * error, min(own, _GROSS_RISE)):
        return 0.0
    if not _mean(totals, _RELATED, end - 1, end) - usual > rise / 4:  # A pulse is no change.
        return 0.0
    for third in range(3):
        part = _mean(totals, _RELATED, split + span * third // 3, split + span * (third + 1) // 3)
        if not part - usual > rise / 2:
            return 0.0
    # Real errors come in bursts, so the spread of earlier spans' means counts if it is larger.
    size = max(min(span, int(min(known, split)) // 4), 1)
    squares = count = 0.0
    for start in range(split - size + 1):
        weight = totals[start + size, _COUNT] - totals[start, _COUNT]
        if weight > 0:
            squares += weight * (_mean(totals, _RELATED, start, start + size) - usual) ** 2
            count += weight
    error = max(error, np.sqrt(squares / count * (1 + after / before)))
    return float(rise / error) if rise > threshold * error else 0.0
