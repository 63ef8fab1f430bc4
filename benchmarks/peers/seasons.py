"""MSTL, the usual way to take a daily and a weekly cycle out of a recording."""

from collections.abc import Iterable

from .detectors import Samples


def without_seasons(hourly: Samples, days: int, weeks: int) -> Iterable[float]:
    """The trend and the remainder, with each cycle smoothed over so many days and weeks.

    Bandara, Hyndman and Bergmeir, 2021.
    """
    from statsmodels.tsa.seasonal import MSTL

    # As in R's stl(), a cycle is locally constant and the smoothers skip points, for speed.
    options = {"seasonal_deg": 0, "seasonal_jump": 2, "trend_jump": 24, "low_pass_jump": 6}
    parts = MSTL(hourly, periods=(24, 168), windows=(days, weeks), stl_kwargs=options).fit()
    return map(float, parts.trend + parts.resid)
