"""The detector's settings that fit how streams are sampled, in words and for a job file."""

import glob
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...operators.formats.field_names import VALUE
from ...operators.settings import Rule, Rules
from ..tables.table import Floats, listed
from .sampling import measure_of, reports_on_change

Decided = Callable[[str], Collection[str]]
"""The names of the settings that the user has given for a stream."""

MEASURES = {"counter": "a register that only rises", "angle": "degrees that cross north"}
_REASONS = {
    "counter": f"holds {MEASURES['counter']}; --measure counter watches its rate",
    "angle": f"holds {MEASURES['angle']}; --measure angle takes them on a circle",
    True: "seems to report only when its value changes; --hold lets a value stand until the next",
}


@dataclass(frozen=True)
class Sampling:
    """What a stream's samples show.

    Attributes:
        settings: Those that fit the whole stream.
        odd_channels: Where the channels disagree, the `measure` of those that are no gauges.
        is_clear: Whether it has moved enough to show anything.
    """

    settings: dict[str, Any] = field(default_factory=dict)
    odd_channels: dict[str, str] = field(default_factory=dict)
    is_clear: bool = False

    @classmethod
    def of(
        cls, stream: str, names: tuple[str, ...], samples: Floats, times: NDArray[np.int64] | None
    ) -> "Sampling":
        """A lone channel goes by its stream's name, unless it has a telling one of its own."""
        if samples.shape[1] != len(names):
            names = tuple(str(number + 1) for number in range(samples.shape[1]))
        if len(names) == 1 and (VALUE.fits(names[0]) or re.fullmatch(r"\d*|values", names[0])):
            names = (stream.rpartition("/")[2],)
        found = {name: measure_of(name, samples[:, i], times) for i, name in enumerate(names)}
        odd = {name: measure for name, measure in found.items() if measure != "gauge"}
        settings: dict[str, Any] = {}
        if "counter" not in odd.values() and reports_on_change(samples, times):
            settings["hold"] = True
        if odd and len(measures := set(found.values())) == 1:
            settings, odd = {"measure": measures.pop()} | settings, {}
        is_clear = bool(settings) or np.count_nonzero(np.diff(samples, axis=0)) >= 3
        return cls(settings, odd, is_clear)


class Override(NamedTuple):
    """A new table of `[[overrides]]`. It goes before the one that its streams had, and adds to it.

    Attributes:
        within: The pattern of that one, if they had any.
    """

    match: str
    settings: dict[str, Any]
    within: str | None

    def table(self) -> dict[str, Any]:
        return {"match": self.match} | self.settings


@dataclass(frozen=True)
class Proposals:
    """Settings that the user has not given.

    Attributes:
        detector: Those on which all streams agree.
        reasons: A sentence for each setting, with its flag.
        odd_channels: For each channel that needs another `measure` than its neighbours, that one.
    """

    detector: dict[str, Any] = field(default_factory=dict)
    overrides: list[Override] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    odd_channels: dict[str, str] = field(default_factory=dict)

    def applied_to(self, rules: Rules) -> Rules:
        """The rules as they are once a job file has these proposals."""
        tables = [(match, _with(rule, self.detector)) for match, rule in rules.overrides]
        default = _with(rules.default, self.detector)
        bases: dict[str | None, Rule] = {None: default, **dict(reversed(tables))}
        for match, settings, within in self.overrides:
            place = next((i for i, table in enumerate(tables) if table[0] == within), len(tables))
            tables.insert(place, (match, _with(bases[within], settings)))
        return Rules(default, tuple(tables))


def propose(found: Mapping[str, Sampling], rules: Rules, decided: Decided) -> Proposals:
    """What to add to the rules for these streams."""
    wanted: dict[str, dict[str, Any]] = {}
    odd_channels: dict[str, str] = {}
    streams_of: dict[tuple[str, Any], list[str]] = defaultdict(list)
    for stream, sampling in found.items():
        now, given = rules.for_stream(stream).detector, decided(stream)
        free = [name for name in sampling.settings if name not in given]
        wanted[stream] = {n: v for n in free if (v := sampling.settings[n]) != getattr(now, n)}
        odd_channels |= {} if "measure" in given else sampling.odd_channels
        for setting in wanted[stream].items():
            streams_of[setting].append(stream)
    shared = dict(setting for setting, own in streams_of.items() if len(own) == len(found))
    reasons = [
        f"{'each of ' * (len(own) > 1)}{listed(own, 3)} {_REASONS[value]}"
        for (_, value), own in streams_of.items()
    ]
    needs = {
        stream: Override("", {n: v for n, v in own.items() if n not in shared}, within)
        for stream, own in wanted.items()
        for within in [next((p for p, _ in rules.overrides if fnmatchcase(stream, p)), None)]
        if found[stream].is_clear
    }
    return Proposals(shared, list(_overrides(needs)), reasons, odd_channels)


def _overrides(needs: Mapping[str, Override]) -> Iterator[Override]:
    """Few tables, with patterns that also fit the like streams that have not been seen."""
    patterns = {stream: _patterns(stream) for stream, need in needs.items() if need.settings}
    uses = Counter(pattern for own in patterns.values() for pattern in own)
    fits: dict[str, bool] = {}
    taken = set()
    for stream, own in patterns.items():
        for pattern in own:
            if uses[pattern] > 1 and pattern not in fits:
                matched = (need for other, need in needs.items() if fnmatchcase(other, pattern))
                fits[pattern] = all(need == needs[stream] for need in matched)
        match = next(filter(fits.get, own), glob.escape(stream))
        if match not in taken:
            taken.add(match)
            yield needs[stream]._replace(match=match)


def _patterns(stream: str) -> list[str]:
    """Those that a stream may share with its like, the widest first.

    >>> _patterns("meter-12/kwh")
    ['*/kwh', 'meter-*/kwh']
    """
    device, _, channel = (name := glob.escape(stream)).rpartition("/")
    patterns = [f"*/{channel}"] * bool(device) + [re.sub(r"\d+", "*", name)]
    return [pattern for pattern in dict.fromkeys(patterns) if pattern not in (name, "*")]


def _with(rule: Rule, settings: dict[str, Any]) -> Rule:
    return replace(rule, detector=replace(rule.detector, **settings))
