"""The messages that the job writes. ``msgspec.json.encode`` gives their form on the wire."""

from __future__ import annotations

import base64
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field, structs

from .records import Record, Skipped

# In base64, this still fits Kafka's default limit of 1 MB. A larger letter would fail the sink.
MAX_KEPT_VALUE = 700_000
MAX_KEPT_KEY = 4096
_PREVIEW = 200

Reason = Literal[
    "empty",
    "invalid_utf8",
    "invalid_json",
    "invalid_format",
    "unknown_schema",
    "no_birth",
    "missing_field",
    "wrong_type",
    "invalid_timestamp",
    "limit",
    "channels",
    "late",
    "duplicate",
    "lost",
    "damaged_state",
    "internal",
]
Milliseconds = int | float | None
PerChannel = dict[str, float | None]
_StreamId = Annotated[str, Meta(description="The stream's id, which is also the Kafka key.")]
_StartTime = Annotated[Milliseconds, Meta(description="The time of segment_start, in epoch ms.")]
_DetectedAt = Annotated[Milliseconds, Meta(description="The time of detected_index, in epoch ms.")]


class Rejection(Exception):
    """Why a record is set aside.

    Attributes:
        cause: What is wrong with the record.
        detail: The cause and any `cure`, as a dead letter has them.
        stream: Its stream, if the decoder got that far.
        setting: The setting that the cure names, for a command that has a flag in its place.
        word: The text that stood where a number belongs, if it may mean a missing sample.
    """

    def __init__(
        self,
        reason: Reason,
        cause: str,
        stream: str | None = None,
        *,
        cure: str = "",
        setting: str = "",
        word: str = "",
    ) -> None:
        self.reason: Reason = reason
        self.cause, self.detail = cause, f"{cause}; {cure}" if cure else cause
        self.stream, self.setting, self.word = stream, setting, word
        super().__init__(self.detail)


class Event(Struct, frozen=True, kw_only=True, tag_field="schema", tag="segstream.event.v1"):
    """A change point in a stream."""

    id: Annotated[str, Meta(description="The same whenever the same readings are replayed.")]
    stream: _StreamId
    index: Annotated[int, Meta(description="The first sample of the new segment, from 0.")]
    detected_index: Annotated[int, Meta(description="The newest sample seen at the report.")]
    kind: Annotated[str, Meta(description="What changed: shape, level, scale, trend or relation.")]
    score: Annotated[float, Meta(description="From 0 to 1, how cleanly the sides separate.")]
    p_value: Annotated[float, Meta(description="The test's p-value, for ranking changes.")]
    segment_start: Annotated[int, Meta(description="The first sample of the closed segment.")]
    width: Annotated[int, Meta(description="The width in use, in samples.")]
    time: Annotated[str | None, Meta(description="The time of index, as ISO 8601 in UTC.")]
    timestamp: Annotated[Milliseconds, Meta(description="The time of index, in epoch ms.")]
    detected_timestamp: _DetectedAt
    segment_start_timestamp: _StartTime
    channels: Annotated[tuple[str, ...], Meta(description="The channels that changed.")]
    mean_before: Annotated[
        PerChannel, Meta(description="Each channel's mean before index, or null with no sample.")
    ]
    mean_after: Annotated[
        PerChannel, Meta(description="Each channel's mean from index on, or null with no sample.")
    ]
    spread_before: Annotated[
        PerChannel, Meta(description="Each channel's standard deviation before index, or null.")
    ]
    spread_after: Annotated[
        PerChannel, Meta(description="Each channel's standard deviation from index on, or null.")
    ]
    # Events of 0.1.0 lack these.
    state_before: Annotated[
        int | None, Meta(description="The closed segment's state, or null if states are off.")
    ] = None
    state_after: Annotated[
        int | None,
        Meta(description="A guess at the new segment's; null if too early, or with no states."),
    ] = None
    seen_before: Annotated[
        bool | None, Meta(description="Whether an earlier segment had state_after.")
    ] = None
    # Events of 0.2.0 lack these too.
    deviation: Annotated[
        str | None,
        Meta(
            description="How the stream departs from its hourly baseline: shift, gain, stuck, "
            "recovery, noise, drift, schedule or hours. Null if another detector found the change."
        ),
    ] = None
    hours: Annotated[
        tuple[int, ...],
        Meta(description="For the deviation hours, the local hours of the day that changed."),
    ] = ()
    expected: Annotated[
        PerChannel, Meta(description="Each channel's mean_after as the baseline predicted it.")
    ] = field(default_factory=dict)
    possible_duplicate: Annotated[
        bool | UnsetType,
        Meta(description="Present, and true, if 0.1.0 or 0.2.0 may have sent this change already."),
    ] = UNSET


class StateUpdate(Struct, frozen=True, kw_only=True, tag_field="schema", tag="segstream.state.v1"):
    """The first guess at the state of a stream's running segment, or a new one."""

    stream: _StreamId
    state: Annotated[int, Meta(description="The guess. Each stream numbers its states from 0.")]
    seen_before: Annotated[bool, Meta(description="Whether an earlier segment had this state.")]
    segment_start: Annotated[int, Meta(description="The first sample of the running segment.")]
    detected_index: Annotated[int, Meta(description="The newest sample seen at the guess.")]
    segment_start_timestamp: _StartTime
    detected_timestamp: _DetectedAt


class ScoreProfile(
    Struct, frozen=True, kw_only=True, tag_field="schema", tag="segstream.profile.v1"
):
    """A stream's score for each split of its current segment, downsampled."""

    stream: _StreamId
    newest_index: Annotated[int, Meta(description="The newest sample that it covers.")]
    event_id: Annotated[
        str | None, Meta(description="The event that it led up to, or null if it is periodic.")
    ]
    indices: Annotated[list[int], Meta(description="The best split of each stretch.")]
    timestamps: Annotated[list[Milliseconds], Meta(description="Their times, in epoch ms.")]
    scores: Annotated[list[float], Meta(description="Their scores, from 0 to 1.")]


class DeadLetter(
    Struct, frozen=True, kw_only=True, tag_field="schema", tag="segstream.dead-letter.v1"
):
    """A record that was set aside."""

    reason: Annotated[Reason, Meta(description="The kind of fault.")]
    detail: Annotated[str, Meta(description="The fault in words.")]
    stream: Annotated[str | None, Meta(description="The stream's id, if it could be read.")]
    topic: Annotated[str | None, Meta(description="The record's topic.")]
    partition: Annotated[int | None, Meta(description="The record's partition.")]
    offset: Annotated[int | None, Meta(description="The record's offset.")]
    key_base64: Annotated[str | None, Meta(description="The record's key.")]
    value_base64: Annotated[str, Meta(description="The record's value.")]
    preview: Annotated[str, Meta(description="The start of the value, as text.")]
    truncated: Annotated[bool, Meta(description="Whether the key or the value was cut short.")]
    last_offset: Annotated[
        int | UnsetType,
        Meta(description="Present if the offsets from offset to this one gave no record at all."),
    ] = UNSET

    @classmethod
    def of(cls, record: Record, rejection: Rejection, stream: str | None) -> DeadLetter:
        """The letter for a rejected record."""
        value, key = record.value or b"", record.key
        return cls(
            reason=rejection.reason,
            detail=rejection.detail.encode(errors="replace").decode()[:1000],
            stream=stream,
            topic=record.topic,
            partition=record.partition,
            offset=record.offset,
            key_base64=None if key is None else base64.b64encode(key[:MAX_KEPT_KEY]).decode(),
            value_base64=base64.b64encode(value[:MAX_KEPT_VALUE]).decode(),
            preview=value[:_PREVIEW].decode(errors="replace"),
            truncated=len(value) > MAX_KEPT_VALUE or len(key or b"") > MAX_KEPT_KEY,
        )

    @classmethod
    def of_skipped(cls, skipped: Skipped) -> DeadLetter:
        """The letter for offsets that could not be read."""
        place = Record(None, None, None, skipped.topic, skipped.partition, skipped.offset)
        letter = cls.of(place, Rejection(skipped.reason, skipped.detail), None)
        return structs.replace(letter, last_offset=skipped.last_offset, truncated=True)


Message = Event | StateUpdate | ScoreProfile | DeadLetter
