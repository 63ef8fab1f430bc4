"""The detector's settings."""

from __future__ import annotations

import difflib
import functools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from types import MappingProxyType
from typing import Any, TypeVar, get_args

from .change_point import Kind
from .errors import SettingsError
from .option import Option, TextForm, Value
from .presets import PRESETS
from .timing.calendar import as_holidays, as_timezone
from .timing.durations import as_duration

MAX_WINDOW = 1_000_000
MAX_CHANNELS = 256
# Two segments of five widths each, and the row that straddles the change between them.
WIDTHS_PER_WINDOW = 11

_MIN_SAMPLES = 24
# Whoever has left on fewer of shape, level and scale has picked a kind, and wants no other.
_KINDS_FOR_RELATION = 2

_DURATION = TextForm("DURATION", "a duration such as 90s, 15min, 6h or 2d", as_duration)
_ZONE = TextForm("ZONE", "the name of a time zone, such as Europe/Berlin", as_timezone)
_DAYS = TextForm(
    "DAYS", "countries' codes such as DE or DE-BY, or dates such as 2025-12-24", as_holidays
)
_Class = TypeVar("_Class")


def _setting(default: Value, help: str, **limits: Any) -> Any:
    return field(default=default, metadata={"help": help, **limits})


def _on_top_of_the_preset(cls: type[_Class]) -> type[_Class]:
    """Have the constructor take what it is not given from the preset, before a field's default."""
    assign = cls.__init__

    @functools.wraps(assign)
    def construct(self: _Class, **given: object) -> None:
        preset = OPTIONS["preset"].check(given.get("preset", "default"))
        values = {**PRESETS[str(preset)].settings, **given}
        kinds = (
            OPTIONS[kind].check(values.get(kind, True)) for kind in ("shape", "level", "scale")
        )
        if sum(map(bool, kinds)) < _KINDS_FOR_RELATION:
            values.setdefault("relation", False)
        assign(self, **values)

    cls.__init__ = construct  # type: ignore[assignment,method-assign]
    return cls


@_on_top_of_the_preset
@dataclass(frozen=True, kw_only=True)
class DetectorSettings:
    """Everything that decides change points and states. What is not given comes from the preset.

    ``dataclasses.replace`` gives every field, so another preset changes none of them there.

    >>> settings = DetectorSettings(preset="paper", window=5000)
    >>> settings.similarity, settings.overrides()
    ('pearson', {'preset': 'paper', 'window': 5000})
    """

    preset: str = _setting(
        "default",
        "The recommended detector, or the paper's method.",
        choices=tuple(PRESETS),
    )
    sensitivity: float = _setting(
        1.0,
        "Above 1 finds weaker changes; below 1 raises fewer false alarms.",
        type=float,
        minimum=0.1,
        maximum=10,
    )
    shape: bool = _setting(True, "Report changes of shape or frequency.", type=bool)
    level: bool = _setting(True, "Report steps in the mean.", type=bool)
    scale: bool = _setting(True, "Report changes of spread, and stuck sensors.", type=bool)
    trend: bool | None = _setting(
        None,
        "Report slopes that start, stop or turn. Unset, it follows level.",
        type=bool,
        optional=True,
    )
    relation: bool = _setting(
        True,
        "Report channels that no longer move together as they did. "
        "If two of shape, level and scale are off, so is this unless it is given.",
        type=bool,
    )
    seasonal: bool = _setting(
        True,
        "Compare with the same time of day and week, once a stream shows such a cycle.",
        type=bool,
    )
    timezone: str = _setting("UTC", "The clock that daily and weekly cycles follow.", text=_ZONE)
    holidays: str | None = _setting(
        None,
        "A country's code, or dates. Those days are neither judged by the baseline nor learned.",
        text=_DAYS,
        optional=True,
    )
    measure: str = _setting(
        "gauge",
        "Watch the values as they are, a counter's rate, or an angle in degrees.",
        choices=("gauge", "counter", "angle"),
    )
    hold: bool = _setting(
        False, "A value stands until the next, as from a sensor that reports on change.", type=bool
    )
    interval: str | None = _setting(
        None,
        "Average to one sample in so long a time, before detecting.",
        text=_DURATION,
        optional=True,
    )
    min_duration: int | str = _setting(
        _MIN_SAMPLES,
        "How long a step must last to count, in samples or as a duration.",
        type=int,
        text=_DURATION,
        minimum=4,
        maximum=MAX_WINDOW // 4,
    )
    cycle_edges: bool = _setting(
        False, "Report every edge of a regular cycle, such as each start of a machine.", type=bool
    )
    max_states: int = _setting(
        20,
        "States that a stream remembers, at up to 4.8 KB a channel each. 0 names no states.",
        type=int,
        minimum=0,
        maximum=1000,
    )
    window: int = _setting(
        10_000,
        "Samples that the detector remembers. Time and memory grow with it.",
        type=int,
        minimum=110,
        maximum=MAX_WINDOW,
    )
    warmup: int | None = _setting(
        None,
        "Samples to collect before the first report, and to learn the width from for good.",
        type=int,
        minimum=1,
        maximum=MAX_WINDOW,
        optional=True,
    )
    width: int | str = _setting(
        "suss",
        "Samples in one pattern, or the method that learns it in the warm-up.",
        type=int,
        choices=("suss", "fft", "acf", "mwf"),
        minimum=3,
        maximum=MAX_WINDOW // WIDTHS_PER_WINDOW,
    )
    relearn_width: bool = _setting(
        False, "Warm up again, and learn a new width, after each change point.", type=bool
    )
    similarity: str = _setting(
        "concordance",
        "How two patterns are compared.",
        choices=("concordance", "pearson", "euclidean", "cid"),
    )
    k: int = _setting(3, "Neighbours that vote on each pattern.", choices=(1, 3, 5, 7))
    score: str = _setting("f1", "How a split's votes are scored.", choices=("f1", "accuracy"))
    significance: float = _setting(
        1e-5,
        "The p-value that a change of shape must reach.",
        type=float,
        minimum=1e-300,
        maximum=0.5,
    )
    sample_size: int = _setting(
        1000, "Votes that enter the rank-sum test.", type=int, minimum=10, maximum=MAX_WINDOW
    )
    resampling: str = _setting(
        "expected",
        "Scale the votes to the sample size, draw them at random, or test them all.",
        choices=("expected", "random", "none"),
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, option.check(getattr(self, name)))
        *kinds, last = get_args(Kind)
        if not any(map(self.reports, (*kinds, last))):
            raise SettingsError(f"{', '.join(kinds)} and {last} are all off; turn one of them on")
        if isinstance(self.width, int) and self.window < WIDTHS_PER_WINDOW * self.width:
            raise SettingsError(
                f"width {self.width} needs a window of at least "
                f"{WIDTHS_PER_WINDOW * self.width} samples, but window is {self.window}"
            )
        if self.window < 4 * self.min_samples:
            raise SettingsError(
                f"min_duration {self.min_duration} needs a window of at least "
                f"{4 * self.min_duration} samples, but window is {self.window}"
            )
        if self.warmup_length > self.window:
            raise SettingsError(
                f"warmup {self.warmup} is longer than window {self.window}; "
                "shorten the warm-up or widen the window"
            )
        if isinstance(self.width, str) and self.warmup is not None and self.warmup < 100:
            raise SettingsError(
                f"learning the width needs a warmup of at least 100 samples, but warmup is "
                f"{self.warmup}; lengthen it, or give width as a number"
            )

    @classmethod
    def of(cls, **settings: object) -> DetectorSettings:
        """As the constructor, but ``None`` leaves a setting alone, and a wrong name gets a hint."""
        for name in settings:
            if name not in OPTIONS:
                close = difflib.get_close_matches(name, OPTIONS, n=1)
                hint = f"did you mean {close[0]}?" if close else f"use {', '.join(OPTIONS)}"
                raise SettingsError(f"unknown setting {name!r}; {hint}")
        given: dict[str, Any] = {n: value for n, value in settings.items() if value is not None}
        return cls(**given)

    def overrides(self) -> dict[str, Value]:
        """The fewest arguments of :meth:`of` that give these settings."""
        base = asdict(self.of(preset=self.preset)) | {"preset": "default"}
        if self.shape + self.level + self.scale < _KINDS_FOR_RELATION:
            base["relation"] = False
        return {name: value for name, value in asdict(self).items() if value != base[name]}

    def reports(self, kind: Kind) -> bool:
        """Whether changes of this kind are reported."""
        wanted = getattr(self, kind)
        return bool(self.level if wanted is None else wanted)

    @property
    def min_samples(self) -> int:
        """``min_duration`` in samples. For a duration, it is the default until times tell more."""
        return self.min_duration if isinstance(self.min_duration, int) else _MIN_SAMPLES

    @property
    def warmup_length(self) -> int:
        """The warm-up in samples, set or not."""
        return self.warmup or PRESETS[self.preset].warmup or self.window


OPTIONS: Mapping[str, Option] = MappingProxyType(
    {f.name: Option(name=f.name, **f.metadata) for f in fields(DetectorSettings)}
)
