"""Score a detector on labelled series.

A *live* figure counts only what was reported as the samples arrived. The others also count what
``finish()`` adds at the end of a series, which a running job never calls.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np
from numpy.typing import NDArray

from ...core import ChangePoint, DetectorSettings, SampleError, Segment, Segmenter
from ...core.metrics import Matching, covering, match
from ...core.segmenter import run_to_end
from .labelled import Series

Report = tuple[int, int]
"""A change point's index, and the newest sample seen when it was reported."""


@dataclass(frozen=True)
class Reported:
    """What a method reported on one series: as the samples arrived, and once they had ended."""

    live: Sequence[Report] = ()
    at_finish: Sequence[Report] = ()
    segments: Sequence[Segment] = ()
    """Those of the finished series, if the method names states."""


Method = Callable[[Series], Reported]
"""segstream with some settings, or one of its competitors."""

_BLOCK = 32_768


@dataclass(frozen=True)
class Score:
    """How a detector did on one series."""

    name: str
    n_samples: int
    true_indices: tuple[int, ...]
    found_indices: tuple[int, ...]
    covering: float
    f1: float
    false_alarms: int
    misses: int
    delays: dict[int, int]
    """For each true change point that was found, the samples from it to its report."""
    live_indices: tuple[int, ...]
    live_covering: float
    live_delays: dict[int, int]
    ami: float | None = None
    """The adjusted mutual information of the states, if both sides have any."""


@dataclass(frozen=True)
class Summary:
    """Covering, F1 and AMI averaged over series, the counts added up, and the median delay."""

    n_series: int
    covering: float
    f1: float
    false_alarms: int
    misses: int
    median_delay: float | None
    live_covering: float
    live_median_delay: float | None
    ami: float | None = None


def detector_for(
    settings: DetectorSettings, advance: Callable[[int], None] = lambda n_samples: None
) -> Method:
    """segstream with these settings. ``advance`` hears of each block, and may raise to stop it."""

    def blocks(series: Series, cuts: range) -> Iterator[NDArray[np.float64]]:
        for block in np.split(series.samples, cuts):
            yield block
            advance(len(block))

    def detect(series: Series) -> Reported:
        cuts = range(_BLOCK, len(series.samples), _BLOCK)
        times = None if series.times is None else np.split(series.times, cuts)
        try:
            live, late, segments = run_to_end(Segmenter(settings), blocks(series, cuts), times)
        except SampleError as error:
            raise SampleError(f"{series.name}: {error}") from None
        return Reported(_reports(live), _reports(late), segments if settings.max_states else ())

    return detect


def _reports(points: Iterable[ChangePoint]) -> list[Report]:
    return [(point.index, point.detected_index) for point in points]


def score(series: Series, reported: Reported, margin: int | None = None) -> Score:
    """Compare reports with the labels. ``margin`` defaults to 1% of the series' length."""
    live = dict(reported.live)
    detected_at = live | dict(reported.at_finish)
    n_samples = len(series.samples)
    margin = max(1, n_samples // 100) if margin is None else margin
    matching = match(series.change_points, detected_at, n_samples, margin)
    return Score(
        name=series.name,
        n_samples=n_samples,
        true_indices=series.change_points,
        found_indices=tuple(sorted(detected_at)),
        covering=covering(series.change_points, detected_at, n_samples),
        f1=matching.f1,
        false_alarms=len(matching.false_alarms),
        misses=len(matching.misses),
        delays=_delays(matching, detected_at),
        live_indices=tuple(sorted(live)),
        live_covering=covering(series.change_points, live, n_samples),
        live_delays=_delays(match(series.change_points, live, n_samples, margin), live),
        ami=state_agreement(series, reported.segments),
    )


def state_agreement(series: Series, segments: Sequence[Segment]) -> float | None:
    """The adjusted mutual information of each sample's label and state: 1 at best, 0 by chance."""
    if not (series.states and segments):
        return None
    from sklearn.metrics import adjusted_mutual_info_score  # It takes a second to load.

    _, labels = np.unique(series.states, return_inverse=True)
    true = np.repeat(labels, np.diff([0, *series.change_points, len(series.samples)]))
    found = np.repeat([one.state for one in segments], [one.stop - one.start for one in segments])
    return float(adjusted_mutual_info_score(true, found))


def _delays(matching: Matching, detected_at: Mapping[int, int]) -> dict[int, int]:
    # A report made before the change can lie within the margin, but it has no delay.
    delays = {true: detected_at[found] - true for true, found in matching.hits}
    return {true: delay for true, delay in delays.items() if delay >= 0}


def score_all(
    series: Sequence[Series],
    detector: Method,
    margin: int | None = None,
    workers: int | None = None,
) -> Iterator[Score]:
    """Yield each series' score in order, using ``workers`` threads or else every core."""
    pool = ThreadPoolExecutor(workers or os.cpu_count())
    try:
        yield from pool.map(lambda one: score(one, detector(one), margin), series)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def summarise(scores: Sequence[Score]) -> Summary:
    """Pool the scores of one series or more."""
    amis = [one.ami for one in scores if one.ami is not None]
    return Summary(
        n_series=len(scores),
        covering=fmean(one.covering for one in scores),
        f1=fmean(one.f1 for one in scores),
        false_alarms=sum(one.false_alarms for one in scores),
        misses=sum(one.misses for one in scores),
        median_delay=_median_delay(one.delays for one in scores),
        live_covering=fmean(one.live_covering for one in scores),
        live_median_delay=_median_delay(one.live_delays for one in scores),
        ami=fmean(amis) if amis else None,
    )


def _median_delay(by_series: Iterable[Mapping[int, int]]) -> float | None:
    pooled = [delay for delays in by_series for delay in delays.values()]
    return median(pooled) if pooled else None
