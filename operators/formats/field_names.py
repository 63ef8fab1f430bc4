"""What the name of a field or a column suggests. This is the one table of such names.

The decoder picks its channels by `hint_of` alone. The tools, which see many rows at once, use all
the patterns, and let the values have the last word where they can.
"""

import re
from functools import lru_cache
from typing import Literal

Hint = Literal["time", "maybe time", "sensor", "counter", ""]

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_a-zA-Z]+")
# Avro's JSON wraps a value that may be null in an object, with its type as the key.
_UNION = re.compile(r"\.(double|float|long|int|string)$")


class Names:
    """A pattern for names in lower case, with `_` or with nothing between their words.

    >>> [DEVICE.fits(path) for path in ("ids.DeviceID", "device-id", "device.temp")]
    [True, True, False]
    """

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)
        self.fits = lru_cache(maxsize=4096)(self._fits)

    def matches(self, name: str) -> bool:
        """Whether the whole name is one of these, whatever dots it has."""
        words = [word.lower() for word in _WORD.findall(name)]
        return any(self._pattern.fullmatch(between.join(words)) for between in ("_", ""))

    def _fits(self, path: str) -> bool:
        """Whether the path's last step is."""
        return self.matches(_UNION.sub("", path).rpartition(".")[2])

    def holder(self, path: str) -> str | None:
        """The path to the innermost object of such a name that holds the field."""
        while path := path.rpartition(".")[0]:
            if self.fits(path):
                return path
        return None


# Streams
STREAM = Names(r"stream(id|name)?|(sensor|device|series|machine|asset)(id|name)")
MAYBE_STREAM = Names(
    r"sensor|device|series|machine|asset|tag(name)?|name|id|key|channel|metric|variable|signal"
)
"""These name streams only if their cells are text."""
DEVICE = Names(
    r"(\w+_)?(stream|series|sensor|device|dev|machine|asset|entity|station|meter|node|host|thing"
    r"|instance|tag|point|channel|metric|publisher|writer|probe|vehicle|equipment)"
    r"(_?(id|name|eui|no|number|key))|stream|series|sensor|device|machine|asset|station|meter"
    r"|probe|vehicle|node|host|instance|tag|metric|measurement|name|alias|serial(_number)?|mac|imei"
)
"""It names what was measured, or who measured it."""
QUANTITY = Names(r"name|alias|metric|measurement|tag")
"""It may name only what was measured."""
MAYBE_DEVICE = Names(r"id|n|key|uu?id|topic|address|addr|channel|path|\w+_id")
PLACE = Names(
    r"field|target|(var|variable|item|signal|object|parameter|site|room|logger)(name)?|location"
)
"""These two tell sensors apart only where the rows bear them out."""
PASSING = Names(
    r"(\w+_)?(status|state|quality|mode|op|level|severity|version|firmware|error|alarm|result"
    r"|(gateway|gw|session|batch|message|msg|event|trace|request|correlation|user|parent)(_id)?)"
)
"""It says how things stand, or how the message travelled: one sensor has several of them."""
TAGS = Names(r"tags|labels|dimensions|metric")

# Times
TIME = Names(
    r"(event|sample|local|utc|unix|epoch|elapsed|rel(ative)?)?"
    r"(timestamps?|datetime|times?|date|ts|tstamp|epoch|elapsed|zeit|zeitstempel|uhrzeit|datum)"
    r"(utc|local|s|sec|seconds|ms|millis|us|micros|ns|min|h)?"
)
ELAPSED = Names(r"t|tms|(elapsed)?(secs?|seconds|ms|millis)(elapsed)?|xaxis|xvalue")
"""These are times only if they never fall: T is also a temperature."""
RELAY_TIME = Names(r"ts_[mun]s|(\w+_)?(enqueued|received|ingest\w*|server|processed|inserted)\w*")
"""When a message was passed on, which is later than it was measured."""
CALENDAR = Names(r"year|month|week|day|hour|minute|second|doy|dayof(year|week)|weekday")
SHORT_CALENDAR = Names(r"yr|yy|yyyy|mo|mm|dy|dd|hr|hh|mn|min|ss|sec")
"""Parts of a date only in company: HR is also a heart rate."""
FRACTION = Names(r"millitm|(offsetin)?nanos|msec|usec")
INTERVAL = Names(r"(\w+_)?(interval|period|dt|step)_(ms|millis)")
PACE = Names(r"(\w+_)?(interval|period|dt|step|(sample|sampling)_rate|hz|fs)(_\w+)?")
"""It says how far apart a block's samples are, in any unit."""

# Samples
VALUE = Names(r"v|val|body|(\w+_)?value|reading")
SAMPLE = Names(r"values?|fields|decoded_payload")
"""An object that holds one sample's channels, and nothing else."""
BLOCK = Names(r"values|samples|waveform|points|datapoints")
READINGS = Names(r"metrics|readings|messages|measurements|values|samples|data|payload|records|e")
ENCODED = Names(r"(\w+_)?(payload|body)(_(raw|hex|base64|b64))?|data|value|message|raw")
MEASURED = Names(
    r"(?!.*(total|count|sum))(\w+_)?(temp\w*|level|angle|heading|position|pos|pressure|humidity"
    r"|speed|rpm|voltage|current|power|flow|weight|volume|depth|height|altitude|soc)(_\w+)?"
)
"""Such a quantity may rise for long and then drop, and is still no counter."""

# Other numbers
ROW_NUMBER = Names(r"|1|unnamed\d+|index|indexlevel0|idx|i|n|no|nr|id|row|sample|seq|frame")
COUNTER = Names(
    r"(\w+_)?(seq(no|num)?|sequence(_(no|number))?|f?_?cnt|offset|lsn|uptime\w*|ticks?)"
    r"|(record|row|line|scan|sample|frame|packet|msg|message)(_(no|nr|num|number|index))?"
)
TOTAL = Names(r"(\w+_)?(total|energy|k?wh|count(er)?|today|sum|odometer|litres|volume)(_\w+)?")
IDENTIFIER = Names(
    r"(\w+_)?(u?u?id|eui|imei|serial(_(no|number))?|port|partition|broker|version|firmware)"
    r"|table|alias|datatype|(tag|sensor|device|node)(id|no)"
)
LABEL = Names(r"(is)?(labels?|anomaly|changepoint|class|target|segment|groundtruth)")
QUALITY = Names(r"q|qual|(data|opc)?(quality|integrity)(code)?")
STATUS = Names(r"status(code)?")
_HEALTH = r"(\w+_)?(rssi|snr|lqi|link_?quality|battery)"
DEVICE_HEALTH = Names(_HEALTH)
HOUSEKEEPING = Names(
    rf"{_HEALTH}|(\w+_)?(quality|status(_code)?|version|id|port|qos|partition|(data_?)?type|alias)"
)
RADIO = Names(r"rx_metadata|rx_info|tx_info|gateways|network_ids")
"""An object or a list about the way that a message took."""
ABOUT = Names(r"headers|meta(data)?|system_properties|settings|tags|labels|metric")
"""An object that may name a sensor, but has none of its measurements."""

# The decoder's hints. Another pattern, or other bounds of words, would change a job's channels.
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|[^A-Za-z0-9]+")
_UNIT = r"(?: ?(?:s|sec|ms|millis|us|micros|ns|nanos|utc|unix|epoch))?"
_HINTS: dict[Hint, str] = {
    "time": rf"(?:(?:\w+ )*time ?stamp|time|ts|date ?time|epoch|unix ?time){_UNIT}",
    "maybe time": r"(?:\w+ )*(?:t|ts|tst|dt|\w*time|date|at|when|epoch|seen|created|updated"
    rf"|changed|received|clock|stamp|utc|unix|millis){_UNIT}",
    "sensor": r"name|alias|(?:stream|sensor|device|tag|metric|node|point)(?: ?(?:id|name))?",
    "counter": r"(?:\w+ )*(?:id|seq|sequence(?: number)?)",
}
_ID = Names(r"(\w+_)?(id|uu?id|eui|mac|serial(_number)?|host(_?name)?)")


def hint_of(name: str) -> Hint:
    """What a field of this name is likely to hold, other than samples.

    >>> [hint_of(name) for name in ("SourceTimestamp", "measured_at", "deviceId", "temp")]
    ['time', 'maybe time', 'sensor', '']
    """
    return _hint_of(name[-60:])


def is_id_like(name: str) -> bool:
    """Whether a field of this name is likely to say what a reading comes from."""
    return hint_of(name) == "sensor" or _ID.fits(name[-60:])


def telling_keys(keys: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """Those of an object's keys that may tell sensors apart, and those that may hold a time."""
    is_small = len(keys) <= 32 and len("".join(keys)) <= 1000
    return (_telling_keys if is_small else _telling_keys.__wrapped__)(keys)


@lru_cache(maxsize=256)
def _telling_keys(keys: tuple[str, ...]) -> tuple[list[str], list[str]]:
    labels = [key for key in keys if key == "tags" or hint_of(key) == "sensor"]
    return labels, [key for key in keys if "time" in hint_of(key)]


@lru_cache(maxsize=4096)
def _hint_of(name: str) -> Hint:
    words = _WORD_START.sub(" ", name.rpartition(".")[2]).strip().lower()
    return next((hint for hint, pattern in _HINTS.items() if re.fullmatch(pattern, words)), "")
