"""The tables of a job file that belong to the job itself."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from ...core import SettingsError
from ...operators.settings import BATCH_DELAY_MS, CACHE_MB, MAX_STREAMS, Format, KeyFormat

MAX_PARALLELISM = 720

_Topic = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,249}\Z")]
_OptionalTopic = Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{0,249}\Z")]
_Name = Annotated[str, Meta(min_length=1)]


class InputSettings(Struct, frozen=True, kw_only=True):
    """Where readings come from."""

    topics: Annotated[
        tuple[_Topic, ...], Meta(min_length=1, description="The topics of readings.")
    ] = ("readings",)
    topic_pattern: Annotated[
        str, Meta(description="A Java regular expression for whole topic names, in their place.")
    ] = ""
    group_id: Annotated[_Name, Meta(description="The consumer group.")] = "segstream"
    start: Annotated[
        Literal["committed", "earliest", "latest"],
        Meta(description="Where a job with no state begins. A new group begins at the earliest."),
    ] = "committed"
    stop_at_end: Annotated[
        bool, Meta(description="Read what the topics hold at the start, end every stream, stop.")
    ] = False
    format: Annotated[Format, Meta(description="The format of the records' values.")] = "json"
    key_format: Annotated[KeyFormat, Meta(description="The format of their keys.")] = "auto"
    schema_file: Annotated[
        str, Meta(description="An .avsc, .proto or descriptor set, for topics with no registry.")
    ] = ""
    message_type: Annotated[
        str, Meta(description="The Protobuf message in that file, if it has several.")
    ] = ""


class OutputSettings(Struct, frozen=True, kw_only=True):
    """Where results go."""

    events: Annotated[_Topic, Meta(description="The topic of change points.")] = "change-points"
    dead_letters: Annotated[_Topic, Meta(description="The topic of rejected records.")] = (
        "dead-letters"
    )
    profiles: Annotated[
        _OptionalTopic, Meta(description="The topic of score profiles. Empty turns them off.")
    ] = ""
    states: Annotated[
        _OptionalTopic,
        Meta(description="The topic of guesses at each stream's state. Empty turns them off."),
    ] = ""
    delivery: Annotated[
        Literal["exactly-once", "at-least-once"],
        Meta(description="Exactly-once shows events at checkpoints; at-least-once at once."),
    ] = "exactly-once"
    transaction_prefix: Annotated[
        str, Meta(description="Unique to this job. Empty derives it from its name and topic.")
    ] = ""
    transaction_timeout_ms: Annotated[
        int,
        Meta(ge=1000, le=2**31 - 1, description="The longest outage that loses no event."),
    ] = 900_000

    @property
    def topics(self) -> tuple[str, ...]:
        """Every topic that the job writes to."""
        named = self.events, self.dead_letters, self.profiles, self.states
        return tuple(dict.fromkeys(filter(None, named)))


class JobSettings(Struct, frozen=True, kw_only=True):
    """How the job runs."""

    name: Annotated[_Name, Meta(description="The job's name in Flink.")] = "segstream"
    parallelism: Annotated[
        int, Meta(ge=0, le=MAX_PARALLELISM, description="Subtasks. 0 leaves it to Flink.")
    ] = 0
    checkpoint_interval_ms: Annotated[
        int, Meta(ge=0, le=2**31 - 1, description="0 takes the cluster's, or else 5000.")
    ] = 0
    checkpoint_dir: Annotated[
        str, Meta(description="A folder or URI that all nodes share. Empty takes the cluster's.")
    ] = ""
    batch_delay_ms: Annotated[
        int,
        Meta(ge=1, le=60_000, description="How long a reading waits to be processed with others."),
    ] = BATCH_DELAY_MS
    cache_mb: Annotated[
        int, Meta(ge=1, description="The most memory that a subtask gives to live streams.")
    ] = CACHE_MB
    max_streams: Annotated[
        int,
        Meta(ge=1, le=2**31 - 1, description="The most streams of a subtask. More are refused."),
    ] = MAX_STREAMS
    wait_ms: Annotated[
        int, Meta(ge=0, description="How long a submission waits for Kafka or the registry.")
    ] = 0

    def __post_init__(self) -> None:
        if 0 < self.checkpoint_interval_ms < 10:
            raise SettingsError("job.checkpoint_interval_ms must be 0, or at least 10")
