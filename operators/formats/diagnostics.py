"""Says in the log, and in dead letters, where the settings do not fit the messages."""

import contextlib
import difflib
import logging
import re
import time
from typing import Any

from ..messages import Rejection
from ..settings import Fields
from .field_names import hint_of, is_id_like
from .paths import ABSENT, KEY, TOPIC, finder, walk

# A field counts as absent after this many readings without it, or this long after the first.
ENOUGH_READINGS = 20
ENOUGH_SECONDS = 60
_MOST_NOTES = 100
_COMPARED_READINGS = 200
_COMPARED_UNITS = 10_000
# These hold the measurement even while it is a word, such as "on" or "unavailable".
_MEASUREMENTS = ("value", "state")
_NUMBER_OR_JSON = re.compile(r"\s*(?:[{[]|[-+]?[\d.,]+(?:e[-+]?\d+)?\s*\Z)", re.IGNORECASE)

_log = logging.getLogger(__name__)


class Diagnostics:
    """Watches for configured fields that never appear, and for sensors that share a stream.

    Nothing here changes a result, so none of it is stored.

    Attributes:
        unseen: For each configured path that has not appeared, its setting and its finder.
        comparing: For how many more readings ``compare`` or ``untimed`` is to be called.
    """

    def __init__(self, fields: Fields) -> None:
        usual = Fields()
        samples = ("channels",) if fields.channels else ("value", "values", "interval_ms")
        self.unseen = {
            path: (name, finder(path.partition(".*.")[0]))
            for name in ("readings", "stream", "timestamp", *samples)
            if (given := getattr(fields, name)) != getattr(usual, name)
            for path in ((given,) if isinstance(given, str) else given)
            if path not in (KEY, TOPIC)
        }
        self.comparing = _COMPARED_READINGS
        self._count = 0
        self._deadline = float("inf")
        self._paths: set[str] = set()
        self._warned = False
        self._notes: set[str] = set()
        self._units: dict[str, str] = {}
        self._labels: dict[str, tuple[int, dict[str, Any]]] = {}

    def look(self, scopes: tuple[dict[str, Any], ...]) -> None:
        """Take note of a reading and what encloses it. There is no need once none is ``unseen``."""
        for path, (_, find) in list(self.unseen.items()):
            with contextlib.suppress(Rejection):
                if any(find(scope) is not ABSENT for scope in scopes):
                    self.saw(path)
        if self._count < ENOUGH_READINGS:
            self._count += 1
            self._deadline = min(self._deadline, time.monotonic() + ENOUGH_SECONDS)
            self._paths = self._paths | {path for scope in scopes for path, _ in walk(scope)}

    def saw(self, path: str) -> None:
        """Take note that a field has appeared."""
        if self.unseen.pop(path, None) and self._warned:
            _log.warning("The field %r has now appeared.", path)

    def absent(self) -> tuple[str, ...]:
        """The configured paths that should have appeared by now. The first time, it warns."""
        if not self.unseen or (self._count < ENOUGH_READINGS and time.monotonic() < self._deadline):
            return ()
        unseen = self.unseen.copy()
        if not self._warned:
            self._warned = True
            for path, (name, _) in unseen.items():
                text = "fields.%s names %r, which no message has had so far%s"
                _log.warning(text, name, path, _near_misses(name, path, self._paths))
        return tuple(unseen)

    def compare(self, stream: str, at: int, reading: dict[str, Any]) -> None:
        """Warn if a stream has two readings at one time that name different things."""
        self.comparing -= 1
        labels = {
            path: value
            for path, value in walk(reading)
            if type(value) is str and len(value) < 100
            if hint_of(path) == "sensor" or path.startswith(("tags.", "labels.", "metric."))
        }
        earlier, others = self._labels.get(stream, (None, labels))
        self._labels[stream] = at, labels
        for path in labels if earlier == at else ():
            if others.get(path) != labels[path]:
                self.note(
                    path,
                    f"differs between readings of stream {stream!r} at one time; if it tells "
                    "sensors apart, add it to fields.stream",
                )
        if not self.comparing:
            self._labels.clear()

    def compare_units(self, stream: str, unit: object) -> None:
        """Warn if a stream of SenML has another unit than in an earlier pack."""
        if type(unit) is not str or len(stream) + len(unit) > 300:
            return
        if self._units.get(stream, unit) != unit:
            cure = 'to tell them apart, set fields.stream = ["stream", "u"]'
            self.note(stream, f"has come in {self._units[stream]!r} and in {unit!r}; {cure}")
        elif len(self._units) < _COMPARED_UNITS:
            self._units[stream] = unit

    def untimed(self, reading: dict[str, Any]) -> None:
        """Warn if a reading that goes by Kafka's timestamp seems to have a time of its own."""
        self.comparing -= 1
        for path, value in walk(reading):
            if hint_of(path) == "time" and value is not None:
                self.note(path, "is not used; if it is the reading's time, set fields.timestamp")
                return

    def note(self, field: str, text: str) -> None:
        """Log something about a field, once."""
        if (field := field[:100]) not in self._notes and len(self._notes) < _MOST_NOTES:
            self._notes.add(field)
            _log.warning("The field %r %s.", field, text)


def advice_on_samples(reading: dict[str, Any]) -> str:
    """What to set for a reading in which no samples were found."""
    found = list(walk(reading))
    for path, value in found:
        if type(value) is list and value and type(value[0]) is dict:
            return f'if each element of {path!r} is a reading, set fields.readings = "{path}"'
    numbers = [p for p, value in found if type(value) in (int, float) and not hint_of(p)]
    return "set fields.value or fields.channels" + _such_as(numbers)


def advice_on_stream(reading: dict[str, Any], sample_paths: tuple[str, ...]) -> str:
    """What to set for a reading in which no stream's id was found."""
    ids, texts = [], []
    for path, value in walk(reading):
        if path in sample_paths or value == "" or "time" in hint_of(path):
            continue
        is_text = type(value) is str and not _NUMBER_OR_JSON.match(value[:100])
        if type(value) in (str, int) and is_id_like(path):
            ids.append(path)
        elif is_text and path.rpartition(".")[2].lower() not in _MEASUREMENTS:
            texts.append(path)
    offer = _such_as(ids + texts) or f", to {TOPIC!r} if the topic has one sensor"
    return f"set fields.stream{offer}"


def _such_as(paths: list[str]) -> str:
    return f", such as to {' or '.join(map(repr, paths[:4]))}" if paths else ""


def _near_misses(setting: str, path: str, known: set[str]) -> str:
    last = path.rpartition(".")[2].lower()
    close = sorted(each for each in known if each.rpartition(".")[2].lower() == last)
    if setting == "timestamp":
        close = close or sorted(each for each in known if "time" in hint_of(each))
    close = close or difflib.get_close_matches(path, known, n=3)
    if close:
        return f"; did you mean {' or '.join(map(repr, close[:3]))}?"
    return f"; they have {', '.join(sorted(known)[:20]) or 'no fields'}"
