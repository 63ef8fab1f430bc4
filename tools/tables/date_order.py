"""Finds the order of day, month and year in dates like 03/04/24."""

import re
from collections.abc import Callable
from datetime import datetime, timezone

import numpy as np

from .dates import DATE, moment
from .options import Notify
from .table import CellError, Floats, Rows, Texts, quote

_ASK = "does not show which is the day and which the month; say --date-order dmy, mdy or ymd"

_InOrder = Callable[[str], Floats]
"""Gives the rows' times in microseconds, if their dates had that order."""


def find_order(
    cells: Texts, hours: list[str], which: Rows, within: Floats, notify: Notify
) -> str | None:
    """None if the order makes no difference so far.

    Each of the `cells` lies `within` microseconds of the one among `hours` that `which` gives.
    """

    def in_order(order: str) -> Floats:
        moments = [moment(hour, order) for hour in hours]
        starts = [m.replace(tzinfo=timezone.utc).timestamp() if m else np.nan for m in moments]
        return np.asarray(1e6 * np.array(starts)[which] + within)

    dates = {i: date for i, h in enumerate(hours) if (date := DATE.match(h)) and len(date[1]) < 4}
    n_days = len({date.groups() for date in dates.values()})
    doubtful = None
    for place, date in dates.items():
        first, second, is_short = int(date[1]), int(date[3]), len(date[4]) < 4
        if is_short and date[2] == "-":
            doubtful = place
            break
        if second > 12:
            return "mdy"
        if first > 12 and is_short:
            if order := _day_or_year_first(date, n_days, in_order, notify):
                return order
            doubtful = place
            break
        if first > 12 or date[2] == ".":
            return "dmy"
        if doubtful is None and first != second:
            doubtful = place
    if doubtful is None:
        return None
    if n_days > 1:
        # Rows that run on past midnight show the day: in another order, a month is missing.
        has_years = any(len(date[4]) == 4 for date in dates.values())
        orders = ("dmy", "mdy") if has_years else ("dmy", "mdy", "ymd")
        if len(even := [order for order in orders if _is_even(in_order(order))]) == 1:
            return even[0]
    row = int(np.argmax(which == doubtful))
    raise CellError(row, f"{quote(cells[row])} {_ASK}")


def _day_or_year_first(
    date: re.Match[str], n_days: int, in_order: _InOrder, notify: Notify
) -> str | None:
    """The order of dates like 25/04/14. In the wrong one, days become years."""
    times = {order: in_order(order) for order in ("dmy", "ymd")}
    n_bad = {order: int(np.isnan(each).sum()) for order, each in times.items()}
    if n_bad["dmy"] != n_bad["ymd"] or np.isnan(times["dmy"]).all():
        return min(n_bad, key=n_bad.__getitem__)
    if n_days > 1:
        return min(times, key=lambda order: np.nansum(np.abs(np.diff(times[order]))))
    if date[2] == "." or 2000 + int(date[1]) > datetime.now().year:
        return "dmy"
    # Day first is far commoner, and holds unless it would make the file much older.
    if int(date[1]) - int(date[4]) > 5:
        return None
    notify(f"{quote(date[0])} was read with the day first; --date-order names another")
    return "dmy"


def _is_even(times: Floats) -> bool:
    steps = np.diff(np.unique(times[~np.isnan(times)] // 1e6))
    return bool(len(steps) and steps.max() <= 20 * np.median(steps))
