"""The declaration of one setting, from which the API, the flags and the job file derive."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .errors import SettingsError

Value = bool | int | float | str | None

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


class TextForm(NamedTuple):
    """A kind of value that a setting holds as text, such as a duration."""

    metavar: str  # What stands for it in a flag's help.
    words: str
    read: Callable[[object], str | None]  # Gives the text, or None for any other kind of value.


@dataclass(frozen=True, kw_only=True)
class Option:
    """A setting takes one of ``choices``, a value of ``type`` within the limits, or ``text``."""

    name: str
    help: str
    type: type[bool | int | float] | None = None
    choices: tuple[int | str, ...] = ()
    minimum: float = 0
    maximum: float = 0
    optional: bool = False
    text: TextForm | None = None

    @property
    def accepts(self) -> str:
        """What the setting takes, in words."""
        forms = [str(choice) for choice in self.choices]
        if self.type is bool:
            forms += ["true", "false"]
        elif self.type is not None:
            number = "a whole number" if self.type is int else "a number"
            forms.append(f"{number} from {self.minimum} to {self.maximum}")
        if self.text:
            forms.append(self.text.words)
        return " or ".join(filter(None, [", ".join(forms[:-1]), forms[-1]]))

    def check(self, value: object) -> Value:
        """Return the value as a plain Python one, or refuse it by name."""
        if self.text and (text := self.text.read(value)) is not None:
            return text or None
        if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
            value = value.item()
        if value is None and self.optional:
            return None
        if isinstance(value, bool):
            if self.type is bool:
                return value
        elif isinstance(value, int | str) and value in self.choices:
            return value
        elif isinstance(value, int | float) and self.minimum <= value <= self.maximum:
            if self.type is float:
                return float(value)
            if self.type is int and value == int(value):
                return int(value)
        raise SettingsError(f"{self.name} must be {self.accepts}, but is {value!r}")

    def parse(self, text: str) -> Value:
        """Read the value of a flag or an environment variable."""
        word = text.strip().lower()
        if self.type is bool:
            return self.check(_BOOLEANS.get(word, text))
        if self.text and self.optional and not word:
            return None
        value: Value = text if self.text else word
        with contextlib.suppress(ValueError):
            value = float(word)
            value = int(word)
        return self.check(value)
