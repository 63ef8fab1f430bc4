"""All methods on the labelled round-trip times.

The peers get two favours: they know the noise of the whole series beforehand, and their parameters
are the best of a grid on these very series.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from statistics import NormalDist

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Method, Report, Reported, Summary, score, summarise

from ..data import RTT_MARGIN
from ..peers.client import Peers
from ..peers.detectors import Samples
from ..report import count, percent, progress, scored, table

Peer = Callable[..., Reported]
"""Takes the samples that are present, and parameters by name."""

# Spikes reach thousands of times the noise's variance, so FOCuS needs far more than in white noise.
THRESHOLDS = (3000, 10_000, 30_000)
MEDIAN_THRESHOLDS = (300, 1000, 3000)
SPANS = (9, 15, 25)
BANDWIDTHS = (10, 20, 40)
PENALTIES = (0.25, 0.5, 1)
BIC = 2
"""A change adds two parameters, its index and a mean, and each costs log n."""


def noise_spread(samples: Samples) -> float:
    """The noise's standard deviation, from the median difference, which steps and spikes spare."""
    typical = float(np.median(np.abs(np.diff(samples))))
    return typical / (math.sqrt(2) * NormalDist().inv_cdf(0.75))


def focus(peers: Peers, samples: Samples, threshold: float, span: int = 1) -> Reported:
    """FOCuS on the median of the last ``span`` samples, which hides spikes of up to half that."""
    medians = np.median(sliding_window_view(samples, span), axis=1)
    reports = peers.reports("FOCuS", medians / noise_spread(samples), threshold)
    # A median stands for the middle of its span, but is known only at its end.
    return Reported([(index + span // 2, now + span - 1) for index, now in reports])


def pelt_squares(peers: Peers, samples: Samples, penalty: float) -> Reported:
    """Scaled by the spread of the whole series: by that of the noise, each spike is a segment."""
    return Reported(at_finish=peers.reports("PELT-squares", samples / samples.std(), penalty))


def pelt_kernel(peers: Peers, samples: Samples, bandwidth: float, penalty: float) -> Reported:
    """The bandwidth is in standard deviations of the noise."""
    scaled = samples / (bandwidth * noise_spread(samples))
    return Reported(at_finish=peers.reports("PELT-kernel", scaled, penalty))


def skipping_missing(peer: Peer) -> Method:
    """Give a peer only the samples that are present, and count its reports as the series does."""

    def detect(series: Series) -> Reported:
        present = np.flatnonzero(np.isfinite(series.samples[:, 0]))

        def placed(reports: Sequence[Report]) -> list[Report]:
            return [(int(present[index]), int(present[now])) for index, now in reports]

        reported = peer(series.samples[present, 0])
        return Reported(placed(reported.live), placed(reported.at_finish))

    return detect


def _row(name: str, parameters: str, total: Summary) -> list[str]:
    counts = (total.misses, total.false_alarms, total.live_median_delay)
    return [name, parameters, percent(total.covering), percent(total.f1), *map(count, counts)]


def best_row(name: str, series: Sequence[Series], peer: Peer, **grid: Sequence[float]) -> list[str]:
    """The peer with the one choice from the grid that has the best mean Covering."""
    totals = {}
    for values in product(*grid.values()):
        choice = dict(zip(grid, values, strict=True))
        parameters = ", ".join(f"{key} {value:g}" for key, value in choice.items())
        method = skipping_missing(partial(peer, **choice))
        totals[parameters] = summarise(scored(f"{name}, {parameters}", series, method, RTT_MARGIN))
    return _row(name, *max(totals.items(), key=lambda item: item[1].covering))


def compare(series: Sequence[Series], default: Method, peers: Peers) -> None:
    def row(name: str, reported: Sequence[Reported]) -> list[str]:
        pairs = zip(series, reported, strict=True)
        return _row(name, "", summarise([score(*pair, RTT_MARGIN) for pair in pairs]))

    def best(name: str, peer: Peer, **grid: Sequence[float]) -> list[str]:
        return best_row(name, series, partial(peer, peers), **grid)

    ours = [default(one) for one in progress(series, "segstream", len(series))]
    rows = [
        row("segstream, live", [Reported(one.live) for one in ours]),
        row("segstream, finished", ours),
        best("FOCuS", focus, threshold=THRESHOLDS),
        best("FOCuS on a running median", focus, span=SPANS, threshold=MEDIAN_THRESHOLDS),
        best("Offline PELT, squares, BIC", pelt_squares, penalty=[BIC]),
        best("Offline PELT, kernel", pelt_kernel, bandwidth=BANDWIDTHS, penalty=PENALTIES),
        row("No reports", [Reported()] * len(series)),
    ]
    labelled = sum(len(one.change_points) for one in series)
    table(
        f"{len(series)} series of round-trip times, with {labelled} labels and a margin of "
        f"{RTT_MARGIN} samples. Covering and F1 are means in %, the delay a median in samples.",
        ["Method", "Parameters", "Covering", "F1", "Missed", "False alarms", "Live delay"],
        rows,
    )
    print("\nExcept for BIC, a peer's parameters have the best Covering on these series among:")
    print(f"- FOCuS: threshold {THRESHOLDS}")
    print(f"- on a running median: span {SPANS}, threshold {MEDIAN_THRESHOLDS}")
    print(f"- PELT with a kernel: bandwidth {BANDWIDTHS}, penalty {PENALTIES}")
