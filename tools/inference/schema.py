"""From the roles of messages' columns to the `[fields]` with which the job reads them so."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import takewhile
from typing import Any

import numpy as np
from msgspec import Struct, structs

from ...operators.formats import field_names as names
from ...operators.formats.paths import KEY, TOPIC, WHOLE
from ...operators.settings import Fields
from ..tables.options import ReadOptions
from ..tables.table import SENT, SWITCH, Floats, Mask
from .channel_columns import COUNTER, MORE_TIMES, SPARSE
from .flattening import Flattener
from .preview import Preview
from .roles import Roles
from .stream_columns import is_id, is_label, steadiness

USUAL = Fields()

_FEW_TAGS = 3
_FEW_ROWS = 0.02
"""This share of the rows may be faulty, and decides nothing."""
_MOST_WORDS = 8
# The job reads some words anyway, and "21 C" is a measurement.
_WORD = re.compile(r"(?i)(?!([-+]?(nan|inf)|on|off|true|false)$)[^\d\x00-\x1f\x7f]{1,31}")


class Schema:
    """The inferred schema of some messages.

    A topic goes on, and the job sets aside what it cannot read. So its `roles` can have more
    ids and channels than the table's own, unless the `options` have picked those.
    """

    def __init__(
        self, flattener: Flattener, preview: Preview, roles: Roles, options: ReadOptions
    ) -> None:
        self.flattener, self.preview, self.table = flattener, preview, preview.table
        self.roles, self._each = roles, options.each
        stream = roles.stream if options.stream_columns else self._stream_columns()
        self.streams = preview.groups(stream)
        values = roles.values if options.columns else self._channel_columns()
        self.roles = replace(
            roles,
            stream=stream,
            values=values,
            suspects=[name for name in roles.suspects if name not in stream],
            left_out={n: why for n, why in roles.left_out.items() if n not in stream + values},
        )

    @cached_property
    def times(self) -> Floats:
        """Each row's time, or else its number."""
        times = self.preview.times(self.roles.time)
        return np.arange(float(len(self.table))) if times is None else times

    @cached_property
    def numeric(self) -> list[str]:
        """The columns of numbers, whether or not they are channels."""
        own = [name for name in self.columns(WHOLE) if name not in self.roles.stream]
        return [n for n in own if n in self.roles.values or self.preview.content(n) == "number"]

    def columns(self, *paths: str) -> list[str]:
        """Those that these paths of `[fields]` mean."""
        return [name for path in paths for name in self.flattener.columns(self.table, path)]

    def paths(self, columns: Sequence[str]) -> list[str]:
        return list(map(self.flattener.path, columns))

    def count(self, columns: Sequence[str]) -> int:
        """Into how many streams these divide the rows."""
        return int(self.preview.groups(columns).max()) + 1

    def rows_with(self, columns: Sequence[str]) -> Mask:
        """The rows that have any of these."""
        none = np.zeros(len(self.table), bool)
        return reduce(np.logical_or, map(self.preview.filled, columns), none)

    def stream_setting(self) -> str | tuple[str, ...] | None:
        """None if nothing names the streams. An object of tags stands for all that it holds."""
        stream = self.roles.stream
        holder = names.TAGS.holder(stream[-1]) if stream else None
        if holder and (tags := self._tags(holder)) == stream[-len(tags) :]:
            stream = [*stream[: -len(tags)], holder]
        paths = tuple(self.paths(stream))
        if paths == (KEY,):
            return (KEY,) if self.columns("stream") else USUAL.stream
        return paths if len(paths) > 1 else next(iter(paths), None)

    def time_setting(self) -> str | None:
        """None if the job needs none: for Kafka's time, or for one that it finds in a sample."""
        time = self.roles.time
        if len(time) != 1 or time == [SENT] or time[0].rpartition(".")[2].isdigit():
            return None
        path = self.flattener.path(time[0])
        return path.removeprefix("values.") if "values" in self.flattener.blocks else path

    def sample_settings(self, columns: Sequence[str], by_name: bool = False) -> dict[str, Any]:
        """All the settings that say where samples are, so as to read these columns.

        With `by_name`, several channels are listed even where their object would do.
        """
        flattener, paths = self.flattener, tuple(self.paths(columns))
        differ, each = self._spread(columns)
        found = {"value": USUAL.value, "values": USUAL.values, "channels": (), "each": each}
        if set(columns) & set(flattener.decimals):
            found["decimal_scale"] = 0
        holder = common_holder(columns)
        head = holder.partition(".")[0]
        if head in ("value", "values") and self._is_whole(head, columns):
            holder = head
        place, is_whole = flattener.path(holder) or WHOLE, self._is_whole(holder, columns)
        blocks = [b for b in self.paths([*flattener.blocks]) if set(self.columns(b)) & {*columns}]
        if blocks:
            block = place if len(blocks) > 1 and is_whole else blocks[0]
            return found | {"values": block, "interval_ms": flattener.path(flattener.interval)}
        if [holder] == list(columns):
            return found | ({"channels": paths} if each else {"value": place})
        if is_whole and holder in flattener.lists:
            return found | {"value": place}
        if is_whole and (differ or (names.SAMPLE.fits(holder) and not by_name)):
            return found if place == USUAL.values else found | {"value": place}
        # A stream would get all the listed channels, also those that it never has.
        return found | {"channels": paths, "each": each or differ}

    def missing_words(self, columns: Sequence[str]) -> list[str]:
        """The words that stand where their streams otherwise have numbers."""
        words: set[str] = set()
        for name in columns:
            cells, codes = self.preview.spellings(name)
            is_number = ~np.isnan(self.preview.numbers(name))
            gaps = np.isin(self.streams, self.streams[is_number]) & ~is_number
            words.update(filter(_WORD.fullmatch, map(cells.__getitem__, np.unique(codes[gaps]))))
            words.update([""] if name in self.flattener.blanks else [])
        return sorted(words) if len(words) <= _MOST_WORDS else []

    def _tags(self, holder: str) -> list[str]:
        """In the order in which the job joins them, or none if it cannot."""
        tags = sorted(name for name in self.table.columns if name.startswith(f"{holder}."))
        return tags if all(tag.count(".") == holder.count(".") + 1 for tag in tags) else []

    def _names_device(self, column: str) -> bool:
        """An element of a list says what was measured, but seldom by which device."""
        is_outer = column not in self.table.inner
        return not names.QUANTITY.fits(column) and (is_outer or names.DEVICE.fits(column))

    def _stream_columns(self) -> list[str]:
        preview, roles = self.preview, self.roles
        if USUAL.stream in self.paths(roles.stream):
            return roles.stream
        ids = [name for name in roles.stream if name != KEY]
        # An id that has had one value so far will have others.
        lone = [n for n in roles.suspects if n not in (KEY, TOPIC, *roles.values) and is_id(n)]
        lone = list(filter(preview.is_constant, lone))
        devices = [n for n in self.table.columns if names.DEVICE.fits(n) and self._names_device(n)]
        if not any(map(self._names_device, ids)):
            ids += [name for name in lone if name in devices][:1]
        if KEY in self.table.columns and is_label(preview, KEY):
            ids = self._with_key(ids)
        if not ids and SENT in self.table.columns:  # A topic may show each sensor only once.
            ids = [name for name in devices if roles.left_out.get(name) == "text"][:1]
        ids = ids or lone[:1]
        for holder in [names.TAGS.holder(name) for name in ids if not names.QUANTITY.fits(name)]:
            tags = self._tags(holder) if holder else []
            # A stream's id must have all its parts, but an object of tags may have any.
            is_patchy = not all(preview.filled(name).all() for name in ids if name in tags)
            are_few = 0 < len(tags) <= _FEW_TAGS
            if is_patchy or (are_few and self.count(ids + tags) == self.count(ids)):
                ids = [name for name in ids if name not in tags] + tags
        return sorted(ids, key=lambda name: bool(names.TAGS.holder(name)))

    def _with_key(self, ids: list[str]) -> list[str]:
        """The job goes by the Kafka key with no setting, and by the names of a list's elements."""
        both, has_device = [KEY, *ids], any(map(self._names_device, ids))
        without, within = (steadiness(self.times, self.preview.groups(n)) for n in (ids, both))
        if has_device and without > 0.7 and within < 0.8 * without:
            return ids  # The key would cut each sensor's readings up.
        has_name = any(name in ids and name in self.table.inner for name in ("name", "alias"))
        if self.count(both) == self.count([KEY]) and not has_name:
            return [KEY]
        return ids if has_device and self.count(both) == self.count(ids) else both

    def _channel_columns(self) -> list[str]:
        """With what some streams have in place of measurements: a door's contact, or counters."""
        preview, values, left_out = self.preview, set(self.roles.values), self.roles.left_out
        reasons = {name: why for name, why in left_out.items() if preview.content(name) == "number"}
        switches = [name for name, why in reasons.items() if why == SWITCH]
        rising = [n for n, why in reasons.items() if why == MORE_TIMES and not preview.is_epoch(n)]
        rising += [name for name, why in reasons.items() if why in (COUNTER, SPARSE)]
        measured = {name for name in values if not names.HOUSEKEEPING.fits(name)}
        for others, enough in ((switches, measured), (rising, values)):
            served = self.rows_with([*enough])
            if np.mean(~np.isin(self.streams, self.streams[served])) > _FEW_ROWS:
                values.update(name for name in others if served[preview.filled(name)].mean() < 0.5)
        return [name for name in self.table.columns if name in values]

    def _spread(self, columns: Sequence[str]) -> tuple[bool, bool]:
        """Whether streams differ in their channels, and whether each needs a stream of its own."""
        counts = np.array([np.bincount(self.streams, self.table.has(name)) for name in columns])
        sizes = np.bincount(self.streams, self.rows_with(columns))
        few = _FEW_ROWS * sizes.sum()
        differ = sizes[(counts == 0).any(axis=0)].sum() > few
        come_apart = sizes[counts.max(axis=0) < 0.8 * sizes].sum() > few
        return bool(differ), bool(self._each or come_apart)

    def _is_whole(self, holder: str, columns: Sequence[str]) -> bool:
        """Whether the job, given the object, would read these channels and no others."""
        start, content = holder and f"{holder}.", self.preview.content
        taken = {*columns, *self.roles.stream, *self.roles.time, KEY, TOPIC, SENT}
        spare = [n for n in self.table.columns if n.startswith(start) and n not in taken]
        numbers = [n for n in spare if content(n) not in ("text", "time", "clock")]
        has_list = any(path != holder and path.startswith(start) for path in self.flattener.lists)
        are_times = ("time" in names.hint_of(n) and self.preview.is_epoch(n) for n in numbers)
        return not has_list and all(are_times)


def changed_settings(section: str, old: Struct, new: Struct) -> dict[str, Any]:
    """The new values that differ from the old, by their dotted names."""
    return {f"{section}.{n}": v for n, v in structs.asdict(new).items() if v != getattr(old, n)}


def common_holder(columns: Sequence[str]) -> str:
    """The longest path that all are or lie in.

    >>> common_holder(["a.flow", "a.fan"]), common_holder(["a", "a.b"]), common_holder(["a", "b"])
    ('a', 'a', '')
    """
    levels = zip(*(name.split(".") for name in columns), strict=False)
    return ".".join(steps[0] for steps in takewhile(lambda steps: len(set(steps)) == 1, levels))
