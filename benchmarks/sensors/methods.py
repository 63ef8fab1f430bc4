"""segstream and the two peers, each as a `Method`.

The peers take hourly means. Their constants are the best of about 15 choices each on these same
sensors, as segstream was tuned on them too.
"""

import math
from collections.abc import Callable, Sequence

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from segstream.core import Segmenter
from segstream.tools.evaluation.scoring import Report

from ..data import Sensor
from ..peers.client import Peers
from ..peers.detectors import Samples
from .changes import BEFORE, DAY, HOUR, Place
from .scoring import Run

# CUSUM's usual value is the mean of so many weeks, and its scale comes from so many.
USUAL_WEEKS, SCALE_WEEKS = 2, 4
# In units of that scale: the most that one hour counts, and what each sum forgives.
CLIP, ALLOWANCE, SIZE_ALLOWANCE = 4.0, 1.5, 1.25
# MSTL smooths both cycles over half a year. With its defaults, they absorb a schedule that moves.
SMOOTHING = 183, 27
# That of PELT's kernel, in mean distances between one day and the next.
BANDWIDTH = 2


def segstream(sensor: Sensor, places: Sequence[Place], *, timed: bool = True) -> Run:
    """The default settings, live. Each version goes on from the state as it was at its place."""

    def feed(segmenter: Segmenter, samples: Samples) -> list[Report]:
        times = sensor.times[segmenter.n_samples :][: len(samples)].astype("datetime64[ms]")
        changes = segmenter.extend(samples, times=times if timed else None)
        return [(change.index, change.detected_index) for change in changes]

    segmenter, run = Segmenter(), Run([], [])
    for start, _, versions in places:
        run.untouched.extend(feed(segmenter, sensor.samples[segmenter.n_samples : start]))
        state = segmenter.to_bytes()
        run.changed.append(
            {kind: feed(Segmenter.from_bytes(state), each) for kind, each in versions.items()}
        )
    run.untouched.extend(feed(segmenter, sensor.samples[segmenter.n_samples :]))
    return run


def cusum(threshold: float, sensor: Sensor, places: Sequence[Place]) -> Run:
    """Online CUSUM on the residuals from the same hour of earlier weeks."""

    def detect(recording: Sensor) -> list[Report]:
        means, firsts = _hourly(recording)
        return [(firsts[hour], firsts[now + 1] - 1) for hour, now in _alarms(means, threshold)]

    return _replayed(detect, sensor, places, history=int(np.ptp(sensor.times)))


def mstl_pelt(peers: Peers, penalty: float, sensor: Sensor, places: Sequence[Place]) -> Run:
    """Offline kernel PELT on what MSTL leaves. A day is one point, so its shape counts too.

    It knows the scale of the whole untouched recording, and sees eight weeks around a place.
    """

    def days_of(recording: Sensor) -> tuple[Samples, NDArray[np.intp]]:
        means, firsts = _hourly(recording)
        filled = pd.Series(means).interpolate(limit_direction="both").to_numpy()
        left = np.array(peers.cached("MSTL", filled, *SMOOTHING))
        return left[: len(left) // 24 * 24].reshape(-1, 24), firsts[::24]

    scale = BANDWIDTH * np.linalg.norm(np.diff(days_of(sensor)[0], axis=0), axis=1).mean()

    def detect(recording: Sensor) -> list[Report]:
        days, firsts = days_of(recording)
        # The peer multiplies by log n, but a change must cost the same in eight weeks as in all.
        answer = peers.run("PELT-kernel", days / scale, penalty / math.log(len(days)))
        return [(firsts[day], len(recording.samples) - 1) for day, _ in answer.reports]

    return _replayed(detect, sensor, places, history=BEFORE)


def _replayed(
    detect: Callable[[Sensor], list[Report]], sensor: Sensor, places: Sequence[Place], history: int
) -> Run:
    """Run each version as a recording of its own, which begins ``history`` before its place."""

    def changed(place: Place, version: Samples) -> list[Report]:
        first = int(np.searchsorted(sensor.times, sensor.times[place.start] - history))
        samples = np.concatenate([sensor.samples[first : place.start], version])
        reports = detect(sensor._replace(times=sensor.times[first : place.stop], samples=samples))
        return [(first + index, first + now) for index, now in reports]

    return Run(
        detect(sensor),
        [{kind: changed(at, each) for kind, each in at.versions.items()} for at in places],
    )


def _hourly(sensor: Sensor) -> tuple[Samples, NDArray[np.intp]]:
    """Each hour's mean from the first midnight on, and the index at which each hour begins."""
    hours = (sensor.times - sensor.times[0] // DAY * DAY) // HOUR
    means = pd.Series(sensor.samples).groupby(hours).mean().reindex(range(hours[-1] + 1))
    return means.to_numpy(), np.searchsorted(hours, np.arange(len(means) + 1))


@numba.njit(nogil=True)
def _alarms(means: Samples, threshold: float) -> list[tuple[int, int]]:
    """Page's sums for a rise, a fall and larger residuals. Each alarm forgets the old weeks."""
    alarms, learned_from, scale = [], 0, 0.0
    residuals, sums, starts = np.full(len(means), np.nan), np.zeros(3), np.zeros(3, np.int64)
    for now in range(len(means)):
        if now % 168 == 0:
            sizes = np.abs(residuals[max(0, now - 168 * SCALE_WEEKS) : now])
            if np.isfinite(sizes).sum() >= 48:
                # Not the median, which is 0 for a meter that is off for half of the time.
                scale = float(np.nanquantile(sizes, 0.9)) / 1.645
        earlier = means[max(learned_from, now - 168 * USUAL_WEEKS) : now + 1][::-168][1:]
        residuals[now] = means[now] - np.nanmean(earlier)
        if np.isnan(residuals[now]) or not scale:
            continue
        z = min(CLIP, max(-CLIP, residuals[now] / scale))
        for side, gain in enumerate((z - ALLOWANCE, -z - ALLOWANCE, abs(z) - SIZE_ALLOWANCE)):
            starts[side] = starts[side] if sums[side] else now
            sums[side] = max(0.0, sums[side] + gain)
        if sums.max() > threshold:
            learned_from = int(starts[sums.argmax()])
            alarms.append((learned_from, now))
            sums[:] = 0
    return alarms
