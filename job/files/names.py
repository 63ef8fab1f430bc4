"""Column names that say what a column is for, in the spelling of `key`."""

import re

TIME = re.compile(
    r"(event|sample|local|utc|unix|epoch|elapsed)?"
    r"(timestamp|datetime|time|date|ts|epoch|elapsed|zeit|zeitstempel|uhrzeit|datum)"
    r"(utc|local|s|sec|seconds|ms|millis|us|micros|ns)?"
)
MAYBE_TIME = re.compile(r"t|tms|secs?|seconds|ms|millis")
"""These are times only if they never fall: T is also a temperature."""
STREAM = re.compile(r"stream(id|name)?|(sensor|device|series|machine|asset)(id|name)")
MAYBE_STREAM = re.compile(
    r"sensor|device|series|machine|asset|tag(name)?|name|id|key|channel|metric|variable|signal"
)
"""These name streams only if their cells are not measurements."""
COUNTER = re.compile(r"1|unnamed\d+|index|indexlevel0|idx|i|n|no|nr|id|row|sample|seq|frame")
LABEL = re.compile(r"(is)?(labels?|anomaly|changepoint|class|target|segment|groundtruth)")
VALUE = re.compile(r"values?")


def is_value(field: str) -> bool:
    """Whether a field of a JSON record is the `value` of a message, or a channel in it."""
    return field.partition(".")[0].casefold() == "value"
