"""What a field's name suggests. Names break ties; the values have the last word where they can."""

import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
# Avro's JSON wraps a value that may be null in an object, with its type as the key.
_UNION = re.compile(r"\.(double|float|long|int|string)$")


class Naming:
    """A pattern for a name in lower case, with `_` between its words.

    >>> [DEVICE.fits(path) for path in ("ids.DeviceID", "device-id", "device.temp")]
    [True, True, False]
    """

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def fits(self, path: str) -> bool:
        """Whether it is the name of the path's last step."""
        name = _UNION.sub("", path).rpartition(".")[2]
        return bool(self._pattern.fullmatch("_".join(_WORD.findall(name)).lower()))

    def holder(self, path: str) -> str | None:
        """The path to the innermost object of such a name that holds the field."""
        while path := path.rpartition(".")[0]:
            if self.fits(path):
                return path
        return None


DEVICE = Naming(
    r"(\w+_)?(stream|series|sensor|device|dev|machine|asset|entity|station|meter|node|host|thing"
    r"|instance|tag|point|channel|metric|publisher|writer|probe|vehicle|equipment)"
    r"(_?(id|name|eui|no|number|key))|stream|series|sensor|device|machine|asset|station|meter"
    r"|probe|vehicle|node|host(name)?|instance|tag|metric|measurement|name|alias"
    r"|serial(_number)?|mac|imei"
)
"""It names what was measured, or who measured it."""
QUANTITY = Naming(r"name|alias|metric|measurement|tag")
"""It may name only what was measured."""
MAYBE_DEVICE = Naming(r"id|n|key|uu?id|topic|address|addr|channel|signal|variable|path|\w+_id")
PASSING = Naming(
    r"(\w+_)?(status|state|quality|mode|op|level|severity|version|firmware|error|alarm|result"
    r"|(gateway|gw|session|batch|message|msg|event|trace|request|correlation|user|parent)(_id)?)"
)
"""It says how things stand, or how the message travelled: one sensor has several of them."""
TAGS = Naming(r"tags|labels|dimensions|metric")
TIME = Naming(
    r"(\w+_)?(time_?stamp|date_?time|time|date|ts|epoch|at|seen|updated|changed|reported)"
    r"(_(utc|local|s|sec|ms|millis|us|micros|ns|nanos?|unix_nano))?|bt"
)
RELAY_TIME = Naming(r"ts_[mun]s|(\w+_)?(enqueued|received|ingest\w*|server|processed|inserted)\w*")
"""When a message was passed on, which is later than it was measured."""
SEQUENCE = Naming(
    r"(\w+_)?(seq|sequence(_(no|number))?|f_?cnt|offset|lsn|uptime\w*)|id|index|record|frame"
)
TOTAL = Naming(r"(\w+_)?(total|energy|k?wh|count(er)?|today|sum|odometer|litres|volume)(_\w+)?")
VALUE = Naming(r"v|val|body|(\w+_)?value|reading")
BLOCK = Naming(r"values|samples|data|readings|waveform|points")
INTERVAL = Naming(r"(\w+_)?(interval|period|dt|step)_(ms|millis)")
PACE = Naming(r"(\w+_)?(interval|period|dt|step|(sample|sampling)_rate|hz|fs)(_\w+)?")
"""It says how far apart a block's samples are, in any unit."""
QUALITY = Naming(r"q|qual|(data_|opc_)?quality")
STATUS = Naming(r"status(_?code)?")
PAYLOAD = Naming(r"decoded_payload|payload|fields|values|body|object|after|measurements|readings")
"""An object that holds what was measured."""
READINGS = Naming(r"metrics|readings|messages|measurements|values|samples|data|payload|records|e")
WRAPPING = Naming(
    r"rx_metadata|rx_info|tx_info|gateways|headers|meta(_?data)?(_version)?|system_properties"
    r"|context|tags|labels|dimensions|attributes"
)
"""An object or a list that is about the message or the device."""
HOUSEKEEPING = Naming(
    r"(\w+_)?(rssi|snr|lqi|link_?quality|battery|quality|status(_code)?|version|id|port|qos"
    r"|partition|data_?type|type|alias)"
)
