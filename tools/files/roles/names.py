"""Column names that say what a column is for. Plain patterns are in the spelling of `key`."""

import re

from ...naming import Naming
from ...tables.table import key

TIME = re.compile(
    r"(event|sample|local|utc|unix|epoch|elapsed|rel(ative)?)?"
    r"(timestamps?|datetime|times?|date|ts|tstamp|epoch|elapsed|zeit|zeitstempel|uhrzeit|datum)"
    r"(utc|local|s|sec|seconds|ms|millis|us|micros|ns|min|h)?"
)
MAYBE_TIME = re.compile(r"t|tms|(elapsed)?(secs?|seconds|ms|millis)(elapsed)?|xaxis|xvalue")
"""These are times only if they never fall: T is also a temperature."""
CALENDAR = re.compile(r"year|month|week|day|hour|minute|second|doy|dayof(year|week)|weekday")
SHORT_CALENDAR = re.compile(r"yr|yy|yyyy|mo|mm|dy|dd|hr|hh|mn|min|ss|sec")
"""Parts of a date only in company: HR is also a heart rate."""
FRACTION = re.compile(r"millitm|(offsetin)?nanos|msec|usec")
STREAM = re.compile(r"stream(id|name)?|(sensor|device|series|machine|asset)(id|name)")
MAYBE_STREAM = re.compile(
    r"sensor|device|series|machine|asset|tag(name)?|name|id|key|channel|metric|variable|signal"
)
"""These name streams only if their cells are not measurements."""
ROW_NUMBER = re.compile(r"|1|unnamed\d+|index|indexlevel0|idx|i|n|no|nr|id|row|sample|seq|frame")
LABEL = re.compile(r"(is)?(labels?|anomaly|changepoint|class|target|segment|groundtruth)")
VALUE = re.compile(r"values?")

PLACE = Naming(
    r"field|target|(var|variable|item|signal|object|parameter|site|room|logger)(_?name)?|location"
)
"""More names for what tells sensors apart, which count only where the rows bear them out."""
IDENTIFIER = Naming(
    r"(\w+_)?(u?u?id|eui|imei|serial(_(no|number))?|port|partition|broker|version|firmware)"
    r"|table|alias|data_?type|(tag|sensor|device|node)(id|no)"
)
COUNTER = Naming(
    r"(\w+_)?(seq(no|num)?|sequence(_(no|number))?|f?_?cnt|offset|lsn|uptime\w*|ticks?)"
    r"|(record|row|line|scan|sample|frame|packet|msg|message)(_(no|nr|num|number|index))?"
)
MEASURED = Naming(
    r"(?!.*(total|count|sum))(\w+_)?(temp\w*|level|angle|heading|position|pos|pressure|humidity"
    r"|speed|rpm|voltage|current|power|flow|weight|volume|depth|height|altitude|soc)(_\w+)?"
)
"""Such a quantity may rise for long and then drop, and is still no counter."""
RADIO = Naming(r"rx_metadata|rx_info|tx_info|gateways|network_ids")
"""An object or a list about the way that a message took."""
ABOUT = Naming(r"headers|meta(_?data)?|system_properties|settings|tags|labels|metric")
"""An object that may name a sensor, but has none of its measurements."""
ENCODED = Naming(r"(\w+_)?(payload|body)(_(raw|hex|base64|b64))?|data|value|message|raw")
OPC_QUALITY = Naming(r"q|qual|(data_?|opc_?)?(quality|integrity)(_code)?")


def word(name: str) -> str:
    """The last step of a path, in the spelling of `key`."""
    return key(name.rpartition(".")[2])


def is_calendar(name: str) -> bool:
    """Whether it may be a part of a date."""
    return bool(CALENDAR.fullmatch(word(name)) or SHORT_CALENDAR.fullmatch(word(name)))


def is_value(field: str) -> bool:
    """Whether a field of a JSON record is the `value` of a message, or a channel in it."""
    return field.partition(".")[0].casefold() == "value"
