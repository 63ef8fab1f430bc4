"""The declaration of one setting, from which the API, the flags and the job file derive."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from .errors import SettingsError

Value = bool | int | float | str | None

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True}
_BOOLEANS |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True, kw_only=True)
class Option:
    """A setting takes one of ``choices``, or a value of ``type`` within the limits."""

    name: str
    help: str
    type: type[bool | int | float] | None = None
    choices: tuple[int | str, ...] = ()
    minimum: float = 0
    maximum: float = 0
    optional: bool = False

    @property
    def accepts(self) -> str:
        """What the setting takes, in words."""
        forms = [str(choice) for choice in self.choices]
        if self.type is bool:
            forms += ["true", "false"]
        elif self.type is not None:
            number = "a whole number" if self.type is int else "a number"
            forms.append(f"{number} from {self.minimum} to {self.maximum}")
        return " or ".join(filter(None, [", ".join(forms[:-1]), forms[-1]]))

    def check(self, value: object) -> Value:
        """Return the value as a plain Python one, or refuse it by name."""
        if isinstance(value, np.generic):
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
        value: Value = word
        with contextlib.suppress(ValueError):
            value = float(word)
            value = int(word)
        return self.check(value)
