"""When a peak of the profile becomes a change point: the paper's rules, and the default's."""

from __future__ import annotations

import math
from typing import NamedTuple

from .jit import inline
from .knn import BATCH, SIMILARITIES
from .profile import SCORES
from .settings import DetectorSettings
from .significance import RESAMPLINGS, Test, critical_z
from .votes import Geometry

# The fewest patterns on either side of a split.
MARGIN = 5
T = dict(
    ex=2.5,
    ev=30,
    vp=12,
    dr=2,
    add=9,
    ramp=300,
    us=2,
    ceil=15,
    single=1.2,
    pooled=0.25,
    stride=5,
    exp=0.12,
)
# A stream's usual statistic is averaged over this many windows.
USUAL_WINDOWS = 3


class Rules(NamedTuple):
    """A zero turns a rule off. A pattern is a width of rows, or more on a slow wave."""

    test: Test
    score: int
    stride: int  # Samples from one scoring to the next.
    critical: float  # The statistic at the significance level.
    patterns: float  # With fewer patterns in range, the sample size counts for less.
    drift: float  # The floor rises by this many times itself at full drift.
    long_drift: float  # And by this much more over a long range, where drift is measured well.
    expiry: float  # And by this much once the window has slid by its own length.
    usual: float  # The floor is at least this many times the stream's usual statistic...
    ceiling: float  # ...or this, if that is less.
    evidence: float  # The excess over the floor, summed over patterns, that confirms a candidate.
    single: float  # Factors on the floor of one channel's profile, and of the pooled one.
    pooled: float
    ramp: float


def geometry_of(settings: DetectorSettings, width: int) -> Geometry:
    """The k-NN that these settings ask for."""
    paper = settings.preset == "paper"
    return Geometry(
        width=width,
        exclusion=width if paper else int(T["ex"] * width),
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
    critical = critical_z(settings.significance) * strictness
    if settings.preset == "paper":
        return Rules(test, SCORES[settings.score], T["stride"], critical, *[0.0] * 7, 1.0, 1.0, 1.0)
    return Rules(
        test=test,
        score=SCORES[settings.score],
        stride=BATCH,
        critical=critical,
        patterns=settings.sample_size / T["vp"],
        drift=float(T["dr"]),
        long_drift=T["add"] * critical,
        # Old rows have had more neighbours expire, and those count as left even with no change.
        expiry=T["exp"] * math.sqrt(3 * settings.sample_size / 4),
        usual=T["us"] * strictness,
        ceiling=T["ceil"] * strictness,
        evidence=T["ev"] * strictness**2,
        # More channels give more chances of a false alarm, but their pool is steadier than each.
        single=1.0 if channels == 1 else float(T["single"]),
        pooled=min(channels, 4) ** -T["pooled"],
        ramp=float(T["ramp"]),
    )


@inline
def floor_of(
    rules: Rules, patterns: float, drift: float, slid: float, usual: float, factor: float
) -> float:
    """The least statistic of a candidate, in a range that holds so many patterns."""
    floor = factor * rules.critical * math.sqrt(max(rules.patterns / patterns, 1.0))
    floor += drift * (rules.drift * floor + rules.long_drift * min(patterns / rules.ramp, 1.0))
    return max(floor + rules.expiry * slid, factor * min(rules.usual * usual, rules.ceiling))
