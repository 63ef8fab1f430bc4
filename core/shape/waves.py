"""Three kinds of wave that mislead a comparison of short rows, and how to recognise them.

The two halves of a slow wave differ. A short row of a square or noisy wave shows no frequency. And
a wave whose period is no whole number of samples has a *beat*: it slowly moves against the clock.
"""

import numpy as np

from ..kernels.jit import Floats
from ..samples import detrended, without_nan

# A wave shows at least this many periods, which A B A B A does not.
_REPEATS = 3
_PERIODIC, _STRICTLY_PERIODIC = 0.4, 0.8
# Kurtosis less squared skewness is 1 for two values, 1.5 for a sine and 3 for Gaussian noise.
_TWO_LEVELS = 1.35
# A wave is noisy if less than this share of its variance is smooth.
_NOISY = 0.96
# The samples after a split that are searched for a beat, and the range of the tolerance.
_COMPARED = 1000
_LEAST_TOLERANCE, _MOST_TOLERANCE = 0.02, 0.5
_CROSSINGS = 8  # Samples with patterns in them cross their mean so often.


def longest_period(samples: Floats) -> int:
    """The period of all the samples, their last half or their last quarter; 0 if there is none."""
    return max(_period(samples[-(len(samples) >> halvings) :], _PERIODIC) for halvings in range(3))


def period_to_span(samples: Floats) -> int:
    """The shortest period, in any quarter, of a wave that short rows say too little about.

    One edge of a square wave looks the same at any frequency, and one slope of a noisy wave is
    mostly noise. The result is 0 if there is no such wave.
    """
    periods = []
    for quarter in filter(len, map(_standardised, np.array_split(samples, 4))):
        squares = quarter * quarter
        # White noise adds to the correlation at lag 0 alone, so lags 1 and 2 foretell the rest.
        smooth = float(2 * quarter[1:] @ quarter[:-1] - quarter[2:] @ quarter[:-2]) / len(quarter)
        if np.mean(squares**2) - np.mean(squares * quarter) ** 2 < _TWO_LEVELS:
            periods.append(_period(quarter, _STRICTLY_PERIODIC))
        elif _PERIODIC < smooth < _NOISY:
            periods.append(_period(quarter, _NOISY * smooth))
    return min(filter(None, periods), default=0)


def beat_tolerance(before: Floats, after: Floats) -> float:
    """How unlike a beat with the sampling clock makes two stretches of one wave; 0 for no beat.

    There is a beat if ``after`` is a part of ``before``, moved by a fraction of a sample.
    """
    length = min(len(before) // 2, len(after), _COMPARED)
    both = _standardised(np.concatenate([before[-2 * length :], after[-length:]]))
    if length < 32 or not len(both):
        return 0.0
    earlier, later = both[:-length], both[-length:]
    nearest = earlier[int(np.correlate(earlier, later).argmax()) :][:length]
    if not np.allclose(_moments(later), _moments(nearest), rtol=0.1):
        return 0.0
    # A small move adds a multiple of the slope. All else must be slight, or white noise.
    mismatch, slope = later - nearest, np.gradient(later + nearest)
    rest = mismatch - slope * (slope @ mismatch) / max(slope @ slope, 1e-9)
    total, unexplained = float(mismatch @ mismatch), float(rest @ rest)
    white = rest[1:] @ rest[:-1] < 0.25 * unexplained
    if unexplained < total * (0.85 if white else 0.2) and total < _MOST_TOLERANCE * length:
        return _LEAST_TOLERANCE + 0.6 * total / length
    return 0.0


def without_glitches(samples: Floats) -> Floats:
    """Clip the few samples that lie far outside the range of all the others."""
    rank = len(samples) // 500 + 1
    low, high = np.partition(samples, [rank, -1 - rank])[[rank, -1 - rank]]
    far = (samples < 2 * low - high) | (samples > 2 * high - low)
    return np.where(far, np.clip(samples, low, high), samples)


def autocorrelation(samples: Floats) -> Floats:
    """The sums of products about the mean, by lag."""
    size = 1 << (2 * len(samples)).bit_length()
    power = np.abs(np.fft.rfft(samples - samples.mean(), size)) ** 2
    return np.asarray(np.fft.irfft(power)[: len(samples)], np.float64)


def _moments(samples: Floats) -> list[float]:
    """Spread, roughness and peakedness, which a move in time leaves alone."""
    fourth = np.mean((samples - samples.mean()) ** 4)
    return [samples.std(), np.diff(samples).std(), np.sqrt(fourth)]


def _period(samples: Floats, least: float) -> int:
    """The lag of the first peak that is nearly the highest."""
    correlations = _correlations(samples, len(samples) // _REPEATS)
    if (top := correlations.max(initial=0)) < least:
        return 0
    rising = int(np.argmax(correlations > 0.8 * top))
    return rising + int(correlations[rising : rising * 4 // 3 + 1].argmax())


def _correlations(samples: Floats, longest: int) -> Floats:
    """By lag, without a trend, and zero until the signal has swung to its other side."""
    if not len(samples := _standardised(samples)):
        return samples
    level = detrended(samples)
    energies = np.cumsum(level**2)
    overlaps = energies[::-1] + energies[-1] - energies + level**2
    correlations = (2 * autocorrelation(level) / (overlaps + 1e-9))[: longest + 1]
    return np.asarray(correlations * np.maximum.accumulate(correlations < 0))


def _standardised(samples: Floats) -> Floats:
    """With mean 0 and spread 1, or empty if the samples are constant or very few."""
    if len(samples) < 16 or not np.ptp(samples := without_glitches(samples)):
        return np.empty(0)
    scaled = (samples - samples[0]) / np.ptp(samples)
    return np.asarray((scaled - scaled.mean()) / scaled.std())


def has_patterns(samples: Floats) -> bool:
    """Whether it swings about its mean, unlike a drift or a decay, whose rows differ by slope."""
    real = without_nan(samples)
    return bool(np.count_nonzero(np.diff(real > real.mean())) >= _CROSSINGS)
