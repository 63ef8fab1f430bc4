"""From the settings and their preset to the numbers that the kernels go by."""

import math
from typing import NamedTuple

from ..kernels.jit import inline
from ..presets import Preset
from ..settings import DetectorSettings
from .knn.similarity import SIMILARITIES
from .profile import SCORES
from .significance import RESAMPLINGS, Test, critical_z
from .votes import KnnConfig

# The fewest patterns on either side of a split.
MARGIN = 5
# Drift is measured well in a range of this many patterns.
_LONG_RANGE = 300
# With a threshold for more channels than this, one alone could not show even a plain change.
_MANY_CHANNELS = 10


class Criteria(NamedTuple):
    """When a peak becomes a detection. ``Preset`` explains the fields that have no remark here."""

    test: Test
    score: int
    critical: float  # The statistic at the significance level.
    patterns: float  # With fewer patterns in range, the sample size counts for less.
    recent: int
    drift: float
    long_drift: float  # As a statistic.
    expiry: float  # The threshold's rise once a whole window of the segment's rows has expired.
    usual: float
    most: float
    single: float  # The threshold's factor for one channel's profile.
    pool: int  # The pooled profile's threshold falls by its root, and its excess counts so often.
    evidence: float
    amplitude: float  # The least statistic of a change that only amplitude shows.


def config_of(settings: DetectorSettings, preset: Preset, width: int) -> KnnConfig:
    """The k-NN that these settings ask for."""
    return KnnConfig(
        width=width,
        exclusion=int(preset.exclusion * width),
        span=settings.window - width + 1,
        k=settings.k,
        similarity=SIMILARITIES[settings.similarity],
        majority=preset.majority,
        ceiling=math.inf,
    )


def criteria_of(settings: DetectorSettings, preset: Preset, channels: int) -> Criteria:
    """The criteria that these settings ask for."""
    strictness = settings.sensitivity**-0.5
    critical = critical_z(settings.significance) * strictness
    pool = min(channels, preset.pool)
    return Criteria(
        test=Test(RESAMPLINGS[settings.resampling], settings.sample_size),
        score=SCORES[settings.score],
        critical=critical,
        patterns=settings.sample_size / preset.votes_per_pattern,
        recent=preset.recent,
        drift=preset.drift,
        long_drift=preset.long_drift * critical,
        expiry=preset.expiry * math.sqrt(3 * settings.sample_size / 4),
        usual=preset.usual * strictness,
        most=preset.most * strictness,
        single=min(channels, _MANY_CHANNELS) ** preset.single,
        pool=pool,
        evidence=preset.evidence / settings.sensitivity,
        amplitude=critical_z(preset.amplitude_level) * strictness / math.sqrt(pool),
    )


@inline
def threshold_of(
    criteria: Criteria, factor: float, patterns: float, expired: float, drift: float
) -> float:
    """The statistic that chance and drift can reach, in a range that holds so many patterns.

    ``expired`` is how many of the segment's rows have left the window, as a share of it, up to 1.
    """
    threshold = factor * criteria.critical * math.sqrt(max(criteria.patterns / patterns, 1.0))
    in_long_range = criteria.long_drift * min(patterns / _LONG_RANGE, 1.0)
    threshold += drift * (criteria.drift * threshold + in_long_range)
    return threshold + criteria.expiry * expired
