"""claspy and the paper's eight competitors, with the thresholds of its section 4.1.

A detector takes one channel and its annotated width. It yields, for each change point, the index
and the newest sample that it had seen.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
Reports = Iterator[tuple[int, int]]

WINDOW = 10_000
# Reports lie more than this many widths apart, or samples for a method that has no width.
EXCLUSION = 5


def claspy(samples: Samples, width: int) -> Reports:
    """The authors' ClaSS with its defaults. Like segstream, it learns its own width."""
    from claspy.streaming.segmentation import StreamingClaSPSegmentation

    stream = StreamingClaSPSegmentation(n_warmup=min(WINDOW, len(samples)), log_cps=True)
    reported = 0
    for now, sample in enumerate(samples):
        stream.update(sample)
        for index in stream.change_points[reported:]:
            reported += 1
            yield int(index), now


def floss(samples: Samples, width: int) -> Reports:
    """Valleys of the corrected arc curve at or below 0.45."""
    import stumpy
    from stumpy.floss import _cac

    held = min(WINDOW, len(samples))
    zone = EXCLUSION * width
    matrix_profile = stumpy.stump(samples[:held], width)
    # stumpy offers no public curve until a sample follows the first window, and most series end
    # before that.
    right_neighbours = matrix_profile[:, 3].astype(np.int64)
    curve = _cac(right_neighbours, width, bidirectional=False, excl_factor=EXCLUSION)
    stream = stumpy.floss(matrix_profile, samples[:held], width, width, excl_factor=EXCLUSION)
    found: list[int] = []
    for now in range(held - 1, len(samples)):
        if now >= held:
            stream.update(samples[now])
            curve = stream.cac_1d_.copy()
        while curve[valley := int(curve.argmin())] <= 0.45:
            curve[max(0, valley - zone) : valley + zone] = np.inf
            index = now + 1 - held + valley
            if all(abs(index - other) > zone for other in found):
                found.append(index)
                yield index, now


def window(samples: Samples, width: int) -> Reports:
    """Ten widths fit two autoregressive models better than one, by 0.2 a sample of each half."""
    from ruptures.costs import CostAR

    half = EXCLUSION * width
    end = 2 * half
    while end <= len(samples):
        cost = CostAR().fit(samples[end - 2 * half : end])
        gain = cost.error(0, 2 * half) - cost.error(0, half) - cost.error(half, 2 * half)
        if gain / half >= 0.2:
            yield end - half, end - 1
            end += half
        end += 1


def bocd(samples: Samples, width: int) -> Reports:
    """The most likely run length falls by 150 or more."""
    from bocd import BayesianOnlineChangePointDetection, ConstantHazard, StudentT

    model = BayesianOnlineChangePointDetection(ConstantHazard(100), StudentT())
    run_lengths = [0]
    for sample in samples:
        model.update(sample)
        run_lengths.append(model.rt[0])
    return _spaced(np.diff(run_lengths) <= -150)


def change_finder(samples: Samples, width: int) -> Reports:
    """The smoothed outlier score reaches 50."""
    from change_finder import ChangeFinder

    model = ChangeFinder()

    def alarm(sample: float) -> bool:
        try:
            return bool(model.update(sample) >= 50)
        except ValueError:  # Its model is singular on flat stretches.
            return False

    return _spaced(map(alarm, samples))


def newma(samples: Samples, width: int, quantile: float = 1.0) -> Reports:
    """A fast and a slow moving average differ by more than a quantile of their recent gaps.

    The paper's best quantile is 1, which no finite gap exceeds.
    """
    deviations = NormalDist().inv_cdf(quantile) if quantile < 1 else math.inf
    fast = slow = mean = second_moment = 0.0
    alarms = []
    for sample in samples.tolist():
        fast += 0.1 * (sample - fast)
        slow += 0.05 * (sample - slow)
        gap = (fast - slow) ** 2
        mean += 0.05 * (gap - mean)
        second_moment += 0.05 * (gap**2 - second_moment)
        alarms.append(gap > mean + deviations * math.sqrt(max(0.0, second_moment - mean**2)))
    return _spaced(alarms)


def adwin(samples: Samples, width: int) -> Reports:
    """Adaptive windowing with a delta of 0.01."""
    from river.drift import ADWIN

    return _drifts(ADWIN(delta=0.01), samples)


def ddm(samples: Samples, width: int) -> Reports:
    """The running mean, read as an error rate, rises 20 deviations above its lowest."""
    from river.drift.binary import DDM

    return _drifts(DDM(warm_start=100, drift_threshold=20), samples)


def hddm(samples: Samples, width: int) -> Reports:
    """Hoeffding's bound on the running mean, two-sided, at a confidence of 1e-60."""
    from river.drift.binary import HDDMA

    return _drifts(HDDMA(drift_confidence=1e-60, two_sided_test=True), samples)


def _drifts(model: Any, samples: Samples) -> Reports:
    def alarm(sample: float) -> bool:
        try:
            model.update(sample)
        except ValueError:  # DDM has no deviation while the mean is outside 0 to 1.
            return False
        return bool(model.drift_detected)

    return _spaced(map(alarm, samples.tolist()))


def _spaced(alarms: Iterable[bool]) -> Reports:
    """Report the sample after each alarm that does not closely follow a report."""
    last = -math.inf
    for now, alarm in enumerate(alarms):
        if alarm and now - last > EXCLUSION:
            last = now
            yield now + 1, now


DETECTORS: dict[str, Callable[[Samples, int], Reports]] = {
    "claspy": claspy,
    "FLOSS": floss,
    "Window": window,
    "BOCD": bocd,
    "ChangeFinder": change_finder,
    "NEWMA": newma,
    "ADWIN": adwin,
    "DDM": ddm,
    "HDDM": hddm,
}
