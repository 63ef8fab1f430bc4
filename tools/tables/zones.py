"""The zone of times that name none: from a flag, or from the header of their column."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from ...core.timing.calendar import as_timezone
from .options import AmbiguityError, FileError, Notify

_OFFSET = r"([-+\u2212]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)"
_OFFSET_FLAG = f"(?:GMT|UTC)?{_OFFSET}"
_OFFSET_IN_NAME = re.compile(rf"(?:(?<![a-z])(?:gmt|utc) ?|[(\[](?=.\d\d:\d\d)){_OFFSET}", re.I)
_REGION = re.compile(r"[A-Z][a-zA-Z]+(?:/[A-Z][\w-]+)+")
_HOURS = (
    {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10}
    | {"AKST": -9, "AKDT": -8, "WEST": 1, "CEST": 2, "MESZ": 2, "EEST": 3, "MSK": 3, "SAST": 2}
    | {"JST": 9, "KST": 9, "SGT": 8, "HKT": 8, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12}
    | {"NZDT": 13, "UTC": 0, "GMT": 0}
)
# Each stands for several zones, or for a zone both with its summer time and without.
_VAGUE = {"CST", "IST", "BST", "AST", "CET", "MEZ", "EET", "WET", "ET", "CT", "MT", "PT"}


def find_zone(flag: str | None, header: str, notify: Notify) -> tzinfo:
    """The zone that `--timezone` names, or else the header, or else UTC."""
    if flag:
        return _given(flag)
    zone = _named_in(header)
    if zone is not timezone.utc:
        notify(f"the times are in {zone}, as the header says; --timezone names another zone")
    return zone


def zone_name(flag: str) -> str | None:
    """The name of that zone for a setting. An offset has one only if it is in whole hours.

    >>> [zone_name(flag) for flag in ("Asia/Tokyo", "UTC-05:00", "UTC+05:30", "Moon")]
    ['Asia/Tokyo', 'Etc/GMT+5', None, None]
    """
    if offset := re.fullmatch(_OFFSET_FLAG, flag):
        # These names count their hours westwards.
        flag = f"Etc/GMT{-_fixed(offset).utcoffset(None) / timedelta(hours=1):+g}"
    return as_timezone(flag) if flag else None


def _given(name: str) -> tzinfo:
    if offset := re.fullmatch(_OFFSET_FLAG, name):
        return _fixed(offset)
    try:
        return timezone.utc if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise FileError(
            f"--timezone {name} is unknown; use a name like Europe/Berlin, or UTC-05:00"
        ) from None


def _named_in(header: str) -> tzinfo:
    for name in _REGION.findall(header):
        if name in available_timezones():
            return ZoneInfo(name)
    if offset := _OFFSET_IN_NAME.search(header):
        return _fixed(offset)
    names = {word for word in re.findall("[A-Za-z]+", header) if word in _HOURS or word in _VAGUE}
    if names & _VAGUE or len({_HOURS[name] for name in names}) > 1:
        raise AmbiguityError(
            f"the header has the times in {'/'.join(sorted(names))}, which can mean more than one "
            "offset; name the zone with --timezone, as Area/City or like UTC+01:00"
        )
    hours = _HOURS[names.pop()] if names else 0
    return timezone(timedelta(hours=hours)) if hours else timezone.utc


def _fixed(offset: re.Match[str]) -> timezone:
    size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
    return timezone(size if offset[1] == "+" else -size) if size else timezone.utc
