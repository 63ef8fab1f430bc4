"""A detection as a change point, with its indices, times and figures."""

from ..change_point import ChangePoint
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
    before, after = window.between(span.start, position), window.between(position, span.stop)
    return ChangePoint(
        index=gaps.index_of(position),
        detected_index=newest_index,
        kind=detection.kind,
        score=detection.score,
        p_value=detection.p_value,
        segment_start=previous_index,
        width=progress.width or 0,
        channels=tuple(sorted(detection.channels)),
        mean_before=tuple(before.mean(axis=1).tolist()),
        mean_after=tuple(after.mean(axis=1).tolist()),
        spread_before=tuple(before.std(axis=1).tolist()),
        spread_after=tuple(after.std(axis=1).tolist()),
        time=as_datetime(gaps.times.at(position)),
        detected_time=as_datetime(gaps.times.at(progress.known(window).stop - 1)),
    )
