"""When a peak of the profile becomes a change point: the paper's rules, and the default's.

docs/algorithm.md gives the reason for each rule, and what it gains.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .jit import inline
from .knn import SIMILARITIES
from .profile import SCORES
from .settings import DetectorSettings
from .significance import RESAMPLINGS, Test, critical_z
from .votes import Geometry

# The fewest patterns on either side of a split. A pattern is a width of rows, or more on a slow
# wave.
MARGIN = 5
_EXCLUSION_WIDTHS = 2.5
# Overlapping rows are not independent: a pattern is worth this many votes in the test.
_VOTES_PER_PATTERN = 12
# With no change, neighbours that have expired separate the two halves of a window by this much.
_EXPIRY_SEPARATION = 0.12
# Drift is measured well in a range of this many patterns.
_LONG_RANGE = 300
_PAPER_LEVEL = 1e-50


class Rules(NamedTuple):
    """The floor that a peak's statistic must pass. The defaults turn each addition off."""

    test: Test
    score: int
    critical: float  # The statistic at the significance level.
    patterns: float = 0.0  # With fewer patterns in range, the sample size counts for less.
    drift: float = 0.0  # Full drift raises the floor by this many times itself,
    long_drift: float = 0.0  # and by this much more in a long range.
    expiry: float = 0.0  # It rises by this much as the window slides by its own length.
    usual: float = 0.0  # A peak must also reach this many times the stream's usual statistic,
    most: float = 0.0  # or this, if that is less.
    single: float = 1.0  # A factor for one channel's profile among several,
    pooled: float = 1.0  # and one for their pooled profile.
    evidence: float = 0.0  # The excess over the floor, summed over patterns, that confirms a peak.
    amplitude: float = 0.0  # The least statistic of a change that only amplitude shows.


def geometry_of(settings: DetectorSettings, width: int) -> Geometry:
    """The k-NN that these settings ask for."""
    paper = settings.preset == "paper"
    return Geometry(
        width=width,
        exclusion=width if paper else int(_EXCLUSION_WIDTHS * width),
        span=settings.window - width + 1,
        k=settings.k,
        similarity=SIMILARITIES[settings.similarity],
        majority=paper,
        ceiling=math.inf,
    )


def rules_of(settings: DetectorSettings, channels: int) -> Rules:
    """The rules that these settings ask for."""
    test = Test(RESAMPLINGS[settings.resampling], settings.sample_size)
    strictness = settings.sensitivity**-0.5
    rules = Rules(test, SCORES[settings.score], critical_z(settings.significance) * strictness)
    if settings.preset == "paper":
        return rules
    pooled = min(channels, 4) ** (-1 / 3)
    return rules._replace(
        patterns=settings.sample_size / _VOTES_PER_PATTERN,
        drift=2.0,
        long_drift=9 * rules.critical,
        expiry=_EXPIRY_SEPARATION * math.sqrt(3 * settings.sample_size / 4),
        usual=2 * strictness,
        most=12 * strictness,
        # More channels give more chances of a false alarm, but their pool is steadier than each.
        single=1.0 if channels == 1 else 1.2,
        pooled=pooled,
        evidence=30 / settings.sensitivity,
        amplitude=critical_z(_PAPER_LEVEL) * strictness * pooled,
    )


@inline
def floor_of(rules: Rules, factor: float, patterns: float, slid: float, drift: float) -> float:
    """The statistic that chance and drift can reach, in a range that holds so many patterns."""
    floor = factor * rules.critical * math.sqrt(max(rules.patterns / patterns, 1.0))
    floor += drift * (rules.drift * floor + rules.long_drift * min(patterns / _LONG_RANGE, 1.0))
    return floor + rules.expiry * slid
