"""A setting refers to a secret, as `${env:NAME}` or `${file:PATH}`, and never holds one."""

import os
import re
from pathlib import Path

from ...core.errors import SettingsError

_REFERENCE = re.compile(r"\$\{(env|file):([^}]+)\}")


def check_password(name: str, text: str) -> None:
    """Refuse a password that is written out. The error does not repeat it."""
    if not _REFERENCE.fullmatch(text):
        raise SettingsError(
            f"{name} must say where the password is, as ${{env:NAME}} or ${{file:PATH}}, "
            "and not be the password itself"
        )


def reveal(name: str, text: str) -> str:
    """Replace each `${env:NAME}` and `${file:PATH}` in the setting `name` by what it points to."""

    def look_up(reference: re.Match[str]) -> str:
        kind, place = reference.groups()
        if kind == "file":
            return read_file(name, place).rstrip("\r\n")
        if place not in os.environ:
            raise SettingsError(f"{name} needs the environment variable {place}, which is not set")
        return os.environ[place]

    return _REFERENCE.sub(look_up, text)


def read_file(name: str, path: str) -> str:
    """The text of the file that the setting `name` points to."""
    try:
        return Path(path).expanduser().read_text(encoding="utf-8-sig")
    except OSError as error:
        raise SettingsError(f"{name}: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{name}: {path} is not UTF-8 text") from None
