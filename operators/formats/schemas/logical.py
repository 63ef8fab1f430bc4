"""Times, decimals and bytes as plain values.

One that does not fit becomes a text that says so. It then sets its record aside only if the job
reads that field: a database's "valid until infinity" beside a good reading does no harm.
"""

from collections.abc import Callable
from datetime import datetime, timedelta

from ...dates import parse_date

# Both are past what a float holds, and keep the arithmetic on whole numbers short.
_MAX_SCALE = 1000
_MAX_DECIMAL_BYTES = 512


def counted_time(epoch: datetime, unit_ns: int) -> Callable[[int], datetime | str]:
    """A function from a count of units since the epoch to its time, to the microsecond.

    >>> counted_time(datetime(1970, 1, 1), 1_000_000)(1500).isoformat()
    '1970-01-01T00:00:01.500000'
    """
    step = timedelta(microseconds=max(unit_ns // 1000, 1))
    per_step = max(1000 // unit_ns, 1)

    def convert(count: int) -> datetime | str:
        try:
            return epoch + step * (count // per_step)
        except OverflowError:
            return f"a time out of range ({count})"

    return convert


def written_time(text: str) -> datetime | str:
    """The time that the text gives, or else the text."""
    try:
        return parse_date(text)
    except ValueError:
        return text


def decimal(unscaled: bytes, scale: int) -> float | str:
    """The float nearest to a big-endian, signed whole number over ten to the ``scale``.

    >>> decimal(bytes([0xF7, 0x9A]), 2)
    -21.5
    """
    if len(unscaled) <= _MAX_DECIMAL_BYTES and abs(scale) <= _MAX_SCALE:
        number = int.from_bytes(unscaled, "big", signed=True)
        try:
            return float(number / 10**scale if scale > 0 else number * 10**-scale)
        except OverflowError:
            pass
    return "a decimal out of range"


def text_or_hex(data: bytes) -> str:
    """Bytes as the text that they hold, or else in hexadecimal, which never passes for a number.

    >>> text_or_hex(b"21.5"), text_or_hex(bytes([1, 200]))
    ('21.5', '0x01c8')
    """
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return hexadecimal(data)
    visible = text.replace("\n", "").replace("\r", "").replace("\t", "")
    return text if visible.isprintable() else hexadecimal(data)


def hexadecimal(data: bytes) -> str:
    """Bytes as ``0x`` and two digits for each."""
    return "0x" + data.hex()
