"""A detection as a change point, with its indices, times and figures."""

import numpy as np

from ..change_point import ChangePoint, as_figures
from ..kernels.jit import Floats
from ..samples import without_nan
from ..timing.times import as_datetime
from .detection import Detection
from .progress import Progress
from .window import Window


def describe(
    detection: Detection,
    window: Window,
    progress: Progress,
    span: range,
    previous_index: int,
    newest_index: int,
) -> ChangePoint:
    """The figures are those of ``span``, which the detection parts in two. It has no states yet."""
    position, gaps = detection.position, window.gaps
    mean_before, spread_before = _moments(window.measured(span.start, position))
    mean_after, spread_after = _moments(window.measured(position, span.stop))
    return ChangePoint(
        index=gaps.index_of(position),
        detected_index=newest_index,
        kind=detection.kind,
        score=detection.score,
        p_value=detection.p_value,
        segment_start=previous_index,
        width=progress.width or 0,
        channels=tuple(sorted(detection.channels)),
        mean_before=mean_before,
        mean_after=mean_after,
        spread_before=spread_before,
        spread_after=spread_after,
        time=as_datetime(gaps.times.at(position)),
        detected_time=as_datetime(gaps.times.at(progress.known(window).stop - 1)),
    )


def _moments(channels: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Each channel's mean and standard deviation over its real samples, or NaN if it has none."""
    means, spreads = channels.mean(axis=1), channels.std(axis=1)
    for channel in np.flatnonzero(np.isnan(means)):
        if len(real := without_nan(channels[channel])):
            means[channel], spreads[channel] = real.mean(), real.std()
    return as_figures(means), as_figures(spreads)
