"""Times inside the job, which are epoch microseconds, and as its messages show them."""

from datetime import datetime, timedelta, timezone

from .messages import Milliseconds

UTC_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
LOCAL_EPOCH = datetime(1970, 1, 1)


def from_datetime(moment: datetime) -> int:
    """The time of a moment, which is in UTC unless it has a zone."""
    # Dividing by a microsecond would take longer, and this runs for every reading with a date.
    since = moment - (UTC_EPOCH if moment.tzinfo else LOCAL_EPOCH)
    return (since.days * 86_400 + since.seconds) * 1_000_000 + since.microseconds


EARLIEST, LATEST = from_datetime(datetime.min), from_datetime(datetime.max)


def to_milliseconds(time: int | None) -> Milliseconds:
    """Epoch milliseconds, as an integer where that is exact."""
    if time is None:
        return None
    return time / 1000 if time % 1000 else time // 1000


def to_iso(time: int | None) -> str | None:
    """ISO 8601 in UTC, to the millisecond where that is exact."""
    if time is None or not EARLIEST <= time <= LATEST:
        return None
    precision = "microseconds" if time % 1000 else "milliseconds"
    return (LOCAL_EPOCH + timedelta(microseconds=time)).isoformat(timespec=precision) + "Z"
