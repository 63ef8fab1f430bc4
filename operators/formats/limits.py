"""What a message may hold, as docs/messages.md lists it. Each format checks the nesting itself."""

from ..messages import Rejection

MAX_MESSAGE_BYTES = 16 << 20
MAX_NESTING = 64
MAX_BLOCK_SAMPLES = 1_000_000
# Enough for the largest block, if each sample is an object with a name, a time and a number.
MAX_VALUES = 4 * MAX_BLOCK_SAMPLES
MAX_READINGS = 100_000
MAX_LINE_BYTES = 256 << 10
MAX_HEAD_BYTES = 4096
MAX_LETTERS = 1000
MAX_NAME_LENGTH = 256
# An event repeats the names five times, and one too large for Kafka would fail the sink.
MAX_CHANNEL_NAME_BYTES = 100_000


def over_limit(cause: str, limit: int) -> Rejection:
    return Rejection("limit", f"{cause}; the limit is {limit}")


def too_deep() -> Rejection:
    return Rejection("limit", f"the message nests more than {MAX_NESTING} levels deep")


def check_readings(count: int) -> None:
    if count > MAX_READINGS:
        raise Rejection("limit", f"the message has more than {MAX_READINGS} readings")


class ExpansionLimit:
    """How many more values and levels the record that is being read may have.

    With a schema, a few bytes can stand for any number of values.
    """

    __slots__ = ("levels", "values")

    def __init__(self) -> None:
        self.values = self.levels = 0

    def enter(self, values: int, levels: int = 1) -> None:
        """Count a part of the record, before it is read. Its reader gives the levels back."""
        self.values -= values
        self.levels -= levels
        if self.levels < 0:
            raise too_deep()
        if self.values < 0:
            raise Rejection(
                "limit", f"the message has more values than its size allows, or than {MAX_VALUES}"
            )
