"""For how long a stream's readings can wait in the buffer without delaying an event."""

from itertools import accumulate, pairwise

from ..records import UNKNOWN
from ..settings import StreamSettings
from ..state.waiting import WAIT_MS, QueueStatus
from ..streams.stream import Stream
from .wire import NEVER, FlushCondition

# A warm-up could wait for longer, but its dead letters and its metrics should not.
MOST_HELD = 32
# A stream outside the cache is rebuilt at each flush, and so may have so many samples more.
UNCACHED_SLACK = 64


def _max_silence_ms(settings: StreamSettings) -> int:
    """The silence after which such a stream may need a flush or an end. 0 if it never does."""
    flush_ms = settings.lateness_ms and settings.lateness_ms + settings.flush_after_ms
    return min(filter(None, (flush_ms, settings.expire_after_ms)), default=0)


def _due_time(stream: Stream) -> int:
    """From when a sample may give an event. One that has passed must not stop all buffering."""
    due_time, newest = stream.tracker.segmenter.due_time, stream.tracker.newest_time
    if due_time is None or (newest is not None and due_time <= newest):
        return NEVER
    return min(due_time, NEVER)


def flush_condition(stream: Stream, queue: QueueStatus, *, uncached: bool) -> FlushCondition:
    """The terms for a stream, given what it has in the merge queue."""
    settings, sorter = stream.settings, stream.sorter
    known = (stream.tracker.newest_time, *(time for time, _ in sorter.held), queue.newest)
    times = [time for time in known if time is not None]
    gap = settings.max_gap_ms * 1000 or NEVER
    if queue.ends or any(later - time > gap for time, later in pairwise(times)):
        return FlushCondition()

    ordered = settings.order == "timestamp"
    spread = queue.size > 0 or (ordered and queue.stored and not queue.route)
    until_event, due_time = stream.tracker.segmenter.due, _due_time(stream)
    held = list(accumulate(reading.n_samples for _, reading in sorter.held))
    needed, cutoff = until_event - queue.samples - (held[-1] if held else 0), due_time
    deciding = next(
        (
            time
            for (time, reading), count in zip(sorter.held, held, strict=True)
            if count >= until_event or reading.last_time >= due_time
        ),
        None,
    )
    if deciding is not None:
        # The deciding sample is here, and goes on when the stream's clock has passed its lateness.
        needed, cutoff = MOST_HELD, deciding + settings.lateness_ms * 1000
    if needed <= 0 or max(times, default=UNKNOWN) >= cutoff:
        return FlushCondition()

    least_step = -NEVER
    if deciding is not None:
        least_step = 1  # An earlier reading would take the deciding sample's place.
    elif ordered and not spread and sorter.front is not None:
        # What may be late or a duplicate gets its dead letter at once.
        least_step = -settings.lateness_ms * 1000 or int(not sorter.coarse)
    needed = min(needed, MOST_HELD)
    return FlushCondition(
        needed=needed,
        most=needed + UNCACHED_SLACK * uncached,
        delay_ms=WAIT_MS * spread,
        max_silence_ms=_max_silence_ms(settings) or NEVER * spread,
        newest=max(times, default=UNKNOWN) if spread or sorter.front is None else sorter.front,
        least_step=least_step,
        most_step=gap,
        cutoff=cutoff,
    )
