"""FOCuS and PELT, the usual methods for steps in level.

Each takes one channel with no missing samples, which the caller has scaled, and yields what those
in ``detectors`` do.
"""

import math
from collections.abc import Callable

from .detectors import Reports, Samples

# A spike of one or two samples is no segment.
SHORTEST_SEGMENT = 3


def focus(samples: Samples, threshold: float) -> Reports:
    """Gaussian FOCuS for a variance of 1 and an unknown mean, started afresh after each report.

    The threshold is on the log-likelihood ratio. Romano, Eckley, Fearnhead and Rigaill, 2023.
    """
    from changepoint_online import Focus, Gaussian

    model, start = Focus(Gaussian()), 0
    for now, sample in enumerate(samples.tolist()):
        model.update(sample)
        if model.statistic() >= threshold:
            yield start + model.changepoint()["changepoint"], now
            model, start = Focus(Gaussian()), now + 1


def pelt_squares(samples: Samples, penalty: float) -> Reports:
    """Offline PELT with the squared error as its cost. A change costs ``penalty`` times log n."""
    return _pelt(samples, penalty, kernel="linear")


def pelt_kernel(samples: Samples, penalty: float) -> Reports:
    """The same with a Gaussian kernel of bandwidth 1, which bounds what a spike can cost."""
    return _pelt(samples, penalty, kernel="rbf", params={"gamma": 0.5})


def _pelt(samples: Samples, penalty: float, **cost: object) -> Reports:
    # Given a penalty, KernelCPD is ruptures' PELT in C, and tries every index.
    from ruptures import KernelCPD

    model = KernelCPD(min_size=SHORTEST_SEGMENT, **cost).fit(samples)
    for index in model.predict(pen=penalty * math.log(len(samples)))[:-1]:
        yield int(index), len(samples) - 1


STEP_DETECTORS: dict[str, Callable[[Samples, float], Reports]] = {
    "FOCuS": focus,
    "PELT-squares": pelt_squares,
    "PELT-kernel": pelt_kernel,
}
