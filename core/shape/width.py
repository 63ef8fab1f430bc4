"""Learning the width from the warm-up, by the four methods that the paper studies."""

import math

import numpy as np

from ..kernels.jit import Floats, kernel
from ..presets import PRESETS, Preset
from ..samples import mostly_present
from ..settings import WIDTHS_PER_WINDOW, DetectorSettings
from .waves import autocorrelation, period_to_span, without_glitches

SHORTEST, LONGEST = 10, 1000
_SUSS_THRESHOLD = 0.89
# For a warm-up with nothing to learn from. It is in the middle of what SuSS gives.
_FALLBACK_WIDTH = 25
_ENOUGH = 256  # So many samples teach a width, however long their channel was absent.


def choose_width(channels: Floats, settings: DetectorSettings) -> int:
    """The width that is given, or else the median of those that the channels' samples teach."""
    if isinstance(settings.width, int):
        return settings.width
    preset = PRESETS[settings.preset]
    present = mostly_present(channels, _ENOUGH).values()
    learned = (learn_width(samples, settings.width, preset) for samples in present)
    widths = list(filter(None, learned))
    width = int(np.median(widths)) if widths else _FALLBACK_WIDTH
    return min(width, settings.window // WIDTHS_PER_WINDOW)


def learn_width(samples: Floats, method: str, preset: Preset) -> int | None:
    """The width of one channel, or ``None`` if it is constant or too short to have one."""
    if len(samples) < 4 * SHORTEST:
        return None
    if preset.robust_width:
        samples = without_glitches(samples)
    if np.ptp(samples) == 0:
        return None
    scaled = (samples - samples.min()) / np.ptp(samples)
    width = {"suss": _suss, "fft": _fft, "acf": _acf, "mwf": _mwf}[method](scaled)
    if method == "suss":
        width *= preset.suss_factor
    if preset.robust_width:
        return max(width, min(period_to_span(samples), len(samples) // 40))
    return width


def _suss(samples: Floats) -> int:
    """The smallest size whose windows have the summary statistics of the whole."""
    centred = samples - samples.mean()
    spread, scratch = float(centred.std()), np.empty((2, len(samples)))
    worst = _suss_distance(centred, 1, spread, scratch)
    best = _suss_distance(centred, len(samples) - 1, spread, scratch)

    def passes(size: int) -> bool:
        distance = _suss_distance(centred, size, spread, scratch)
        return worst - distance > _SUSS_THRESHOLD * (worst - best)

    low, high = SHORTEST, 16
    while high < len(samples) - 1 and not passes(high):
        low, high = high + 1, min(2 * high, len(samples) - 1)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle + 1, high)
    return low


@kernel
def _suss_distance(samples: Floats, size: int, spread: float, scratch: Floats) -> float:
    """The mean distance of each window's mean, spread and range from (0, spread, 1)."""
    # A window's extremes are those of one block's tail and the next block's head (van Herk).
    count = len(samples)
    for block in range(0, count, size):
        low, high = np.inf, -np.inf
        for position in range(min(block + size, count) - 1, block - 1, -1):
            low, high = min(low, samples[position]), max(high, samples[position])
            scratch[0, position], scratch[1, position] = low, high
    total = squares = distances = 0.0
    for block in range(0, count, size):
        low, high = np.inf, -np.inf
        for position in range(block, min(block + size, count)):
            value, first = samples[position], position - size + 1
            low, high = min(low, value), max(high, value)
            total, squares = total + value, squares + value * value
            if first >= 0:
                mean = total / size
                deviation = math.sqrt(max(squares / size - mean * mean, 0.0))
                extent = max(high, scratch[1, first]) - min(low, scratch[0, first])
                distances += math.sqrt(mean**2 + (deviation - spread) ** 2 + (extent - 1) ** 2)
                total, squares = total - samples[first], squares - samples[first] ** 2
    return distances / (count - size + 1) / math.sqrt(size)


def _fft(samples: Floats) -> int:
    """The period of the strongest frequency."""
    magnitudes = np.abs(np.fft.rfft(samples))[1:]
    periods = len(samples) / np.arange(1, len(magnitudes) + 1)
    allowed = (periods >= SHORTEST) & (periods <= min(LONGEST, len(samples) / 2))
    return round(float(periods[allowed][magnitudes[allowed].argmax()]))


def _acf(samples: Floats) -> int:
    """The lag of the autocorrelation's highest peak."""
    correlations = autocorrelation(samples)[SHORTEST - 1 : min(LONGEST + 2, len(samples) // 2)]
    peaks = _local_minima(-correlations)
    return SHORTEST - 1 + int(peaks[correlations[peaks].argmax()]) if len(peaks) else SHORTEST


def _mwf(samples: Floats) -> int:
    """The first three sizes whose moving average is flattest, each over its rank, averaged."""
    sizes = np.arange(SHORTEST - 1, min(LONGEST, len(samples) // 2) + 2)
    sums = np.concatenate([[0.0], np.cumsum(samples)])
    count = len(sums) - sizes[-1]
    residuals = np.empty(len(sizes))
    for slot, size in enumerate(sizes):
        averages = (sums[size : size + count] - sums[:count]) / size
        residuals[slot] = math.log(np.abs(averages - averages.mean()).sum() + 1e-9)
    minima = sizes[_local_minima(residuals)[:3]]
    if not len(minima):
        return SHORTEST
    return max(SHORTEST, round(float(np.mean(minima / np.arange(1, len(minima) + 1)))))


def _local_minima(values: Floats) -> np.typing.NDArray[np.intp]:
    return np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
