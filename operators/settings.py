"""The settings that the operators take: where fields are, and how each stream is treated."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct, structs

from ..core import DetectorSettings, SettingsError

BATCH_DELAY_MS = 200
CACHE_MB = 4096
MAX_STREAMS = 250_000
_YEAR_MS = 366 * 24 * 3600 * 1000

TimestampUnit = Literal["auto", "s", "ms", "us", "ns"]
Format = Literal["json", "avro", "protobuf", "line-protocol", "double", "float", "long", "int"]
KeyFormat = Literal["auto", "text", "long", "int", "uuid", "json"]
_Path = Annotated[str, Meta(min_length=1)]
_Duration = Annotated[int, Meta(ge=0, le=10 * _YEAR_MS)]


class Fields(Struct, frozen=True, kw_only=True):
    """Where a reading keeps its parts. A dot steps into an object, a list, or JSON in a string."""

    stream: Annotated[
        _Path | Annotated[tuple[_Path, ...], Meta(min_length=1)],
        Meta(description="The stream's id, or its parts. Without it, the Kafka key."),
    ] = "stream"
    timestamp: Annotated[
        _Path, Meta(description="The time. Without it, the Kafka record's timestamp.")
    ] = "timestamp"
    value: Annotated[_Path, Meta(description="One sample.")] = "value"
    values: Annotated[_Path, Meta(description="A block of samples.")] = "values"
    channels: Annotated[
        tuple[_Path, ...],
        Meta(description="Fields that together are one sample. They replace value and values."),
    ] = ()
    interval_ms: Annotated[_Path, Meta(description="The time between a block's samples.")] = (
        "interval_ms"
    )
    end: Annotated[_Path, Meta(description="True on the last reading of a finite stream.")] = "end"
    timestamp_unit: Annotated[
        TimestampUnit, Meta(description="The unit of numeric times; auto goes by their size.")
    ] = "auto"
    readings: Annotated[
        str, Meta(description="A list in the message, of which each element is a reading.")
    ] = ""
    each: Annotated[
        bool, Meta(description="Make every channel a stream of its own, STREAM/CHANNEL.")
    ] = False
    timezone: Annotated[
        str, Meta(description="The zone of times with no offset, such as Europe/Berlin.")
    ] = "UTC"
    missing: Annotated[
        tuple[str | float, ...], Meta(description="Words and numbers that mean a missing sample.")
    ] = ()
    decimal_scale: Annotated[
        Annotated[int, Meta(ge=0, le=100)] | None,
        Meta(description="The decimal places of samples in base64 that come with no schema."),
    ] = None

    def __post_init__(self) -> None:
        for name in ("stream", "channels", "missing"):
            if isinstance(given := getattr(self, name), list):
                structs.force_setattr(self, name, tuple(given))
        if isinstance(self.missing, str):
            structs.force_setattr(self, "missing", (self.missing,))
        if not self.stream:
            raise SettingsError("fields.stream is empty; name at least one field")
        try:
            self.zone()
        except (KeyError, ValueError, OSError):
            raise SettingsError(
                f"fields.timezone {self.timezone!r} is unknown; use a name like Europe/Berlin"
            ) from None

    @property
    def stream_paths(self) -> tuple[str, ...]:
        """The fields that make up the stream's id."""
        return (self.stream,) if isinstance(self.stream, str) else self.stream

    def zone(self) -> ZoneInfo | None:
        """The zone of times with no offset, or None for UTC."""
        return None if self.timezone in ("", "UTC") else ZoneInfo(self.timezone)


@dataclass(frozen=True, kw_only=True)
class Registry:
    """How to reach a Schema Registry.

    Attributes:
        url: Its address, with no login in it.
        username: The user, for HTTP basic authentication.
        password: The password itself.
        authority: The PEM of the authority that signed it. Empty trusts the system's.
        patience_s: How long to wait for an answer before ``RegistryError``. None waits for ever.
    """

    url: str
    username: str = ""
    password: str = field(default="", repr=False)
    authority: str = field(default="", repr=False)
    patience_s: float | None = None

    def __post_init__(self) -> None:
        if "@" in self.url:  # Logs and errors show the address.
            raise SettingsError("a registry's url must not hold a login; use username and password")


@dataclass(frozen=True, kw_only=True)
class Encoding:
    """How a record's bytes are read. It holds files by value, so that workers need no copies.

    Attributes:
        format: That of the value.
        key_format: That of the key.
        schema: An Avro schema or a Protobuf descriptor set, for topics with no registry.
        message_type: The message in that descriptor set, if it has several.
        registry: Where the schemas are that records name by their id.
    """

    format: Format = "json"
    key_format: KeyFormat = "auto"
    schema: bytes = field(default=b"", repr=False)
    message_type: str = ""
    registry: Registry | None = None


class StreamSettings(Struct, frozen=True, kw_only=True):
    """What happens to a stream's readings around the detector."""

    order: Annotated[
        Literal["timestamp", "arrival"],
        Meta(description="With arrival, nothing is reordered, late or a duplicate."),
    ] = "timestamp"
    lateness_ms: Annotated[
        _Duration, Meta(description="Readings wait this long, in stream time, for earlier ones.")
    ] = 0
    flush_after_ms: Annotated[
        _Duration,
        Meta(description="Waiting readings go on after this much silence, plus lateness_ms."),
    ] = 5000
    clock_reset_ms: Annotated[
        _Duration, Meta(description="A clock that stays this far behind has been reset.")
    ] = 600_000
    max_gap_ms: Annotated[
        _Duration, Meta(description="A longer gap starts the detector afresh. 0 ignores gaps.")
    ] = 0
    expire_after_ms: Annotated[
        _Duration, Meta(description="A stream this long silent is ended. 0 keeps it for ever.")
    ] = 0
    profile_interval_ms: Annotated[
        _Duration, Meta(description="The least time between a stream's periodic profiles.")
    ] = 10_000
    profile_points: Annotated[
        int, Meta(ge=2, le=10_000, description="The most points in a profile.")
    ] = 200


@dataclass(frozen=True)
class Rule:
    """All the settings of one stream."""

    detector: DetectorSettings = field(default_factory=DetectorSettings.of)
    stream: StreamSettings = field(default_factory=StreamSettings)


@dataclass(frozen=True)
class Rules:
    """A rule for each stream: that of the first glob pattern to match its id, or the default.

    >>> rules = Rules(overrides=(("ecg-*", Rule(DetectorSettings.of(window=2500))),))
    >>> [rules.for_stream(name).detector.window for name in ("ecg-7", "pump-7")]
    [2500, 10000]
    """

    default: Rule = field(default_factory=Rule)
    overrides: tuple[tuple[str, Rule], ...] = ()

    def for_stream(self, stream: str) -> Rule:
        """The rule that applies to a stream."""
        matches = (rule for pattern, rule in self.overrides if fnmatchcase(stream, pattern))
        return next(matches, self.default)
