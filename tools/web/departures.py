"""How a stream has left its baseline, in words for its owner. The terminal uses them too."""

from collections.abc import Collection

from ...operators.messages import Event

# For a mean below what was expected, for one above it, and where no one figure says which.
_WORDS = {
    "shift": ("lower", "higher", "shifted"),
    "hours": ("lower", "higher", "changed"),
    "drift": ("drifting down", "drifting up", "drifting"),
    "gain": ("daily pattern scaled down", "daily pattern scaled up", "daily pattern scaled"),
    "schedule": ("daily pattern changed",) * 3,
    "noise": ("noise changed",) * 3,
    "stuck": ("stuck",) * 3,
    "recovery": ("back to normal",) * 3,
}
# A gain may only widen or narrow the swing, so the mean must move by this share to tell its way.
_PLAIN_GAIN = 0.05


def headline(event: Event) -> str:
    """What changed, in a few words. Empty if no baseline gave the event."""
    if event.deviation not in _WORDS:
        return ""
    lower, higher, changed = _WORDS[event.deviation]
    if event.deviation == "recovery" and 0 in map(event.spread_before.get, event.channels):
        return "no longer stuck"  # It need not be back where it was.
    if not (means := _means(event)):
        return changed
    actual, expected = means
    if event.deviation == "gain" and not 0 < _PLAIN_GAIN * expected <= abs(actual - expected):
        return changed
    return higher if actual > expected else lower


def departure(event: Event) -> str:
    """The headline, with the hours and, for a lone channel, the figures."""
    words = headline(event) and f"{headline(event)} {hour_spans(event.hours)}".rstrip()
    if not (words and (means := _means(event))) or event.deviation in ("recovery", "noise"):
        return words
    actual, expected = means
    if event.deviation == "stuck":
        return f"stuck at {actual:.6g}"
    usual, seen = told_apart(expected, actual)
    # A share of next to nothing, or of a negative number, would mislead.
    share = f" ({actual / expected - 1:+.0%})" if 0 <= actual < 100 * expected else ""
    return f"{words}: {seen} against {usual} expected{share}"


def _means(event: Event) -> tuple[float, float] | None:
    """The actual and the expected one, if a lone channel changed."""
    channel = event.channels[0] if len(event.channels) == 1 else ""
    actual, expected = event.mean_after.get(channel), event.expected.get(channel)
    return None if actual is None or expected is None else (actual, expected)


def hour_spans(hours: Collection[int]) -> str:
    """Hours of the day as stretches of the clock, which may run past midnight.

    >>> hour_spans([0, 1, 12, 22, 23])
    'from 12:00 to 13:00 and from 22:00 to 02:00'
    """
    own = {hour % 24 for hour in hours}
    spans = []
    for start in sorted(hour for hour in own if (hour - 1) % 24 not in own):
        stop = next(hour % 24 for hour in range(start, start + 24) if hour % 24 not in own)
        spans.append(f"from {start:02}:00 to {stop:02}:00")
    return " and ".join(spans)


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with enough digits to tell them apart."""
    digits = next((d for d in range(3, 13) if f"{first:.{d - 1}g}" != f"{second:.{d - 1}g}"), 3)
    digits = max(digits, min(len(f"{abs(first):.0f}"), 7))
    return f"{first:.{digits}g}", f"{second:.{digits}g}"
