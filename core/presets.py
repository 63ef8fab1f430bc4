"""The presets, as data. Code reads a preset's fields, and never asks for its name.

docs/algorithm.md gives the reason for each of the default's departures, and what it gains.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from .option import Value


@dataclass(frozen=True, kw_only=True)
class Preset:
    """The choices that are no settings. A field that is left alone has the paper's value.

    A *statistic* is the z of the rank-sum test, and a peak's must pass the threshold. A *pattern*
    is a width of rows, or more on a slow wave.
    """

    # The settings to which the preset gives another default than they declare.
    settings: Mapping[str, Value] = field(default_factory=dict)
    stable: bool = True  # Its changes of shape are the same in every release.

    # The width.
    # Where the setting is unset, the warm-up is this short, and the width is updated after it.
    warmup: int | None = None
    suss_factor: int = 2  # The width is this many times the size that SuSS finds.
    robust_width: bool = False  # Clip glitches first, and span a period of a square or noisy wave.

    # The neighbours.
    exclusion: float = 1.0  # The least distance between a row and its neighbours, in widths.
    majority: bool = True  # A row has one vote, that of most neighbours, and not one from each.

    # The threshold.
    votes_per_pattern: float = math.inf  # Overlapping rows count for no more in the test.
    recent: int = 0  # A split in the newest half of so many patterns is weighed among them alone.
    drift: float = 0.0  # Full drift raises the threshold by this many times itself,
    long_drift: float = 0.0  # and in a long range by this many critical statistics more.
    expiry: float = 0.0  # With no change, expired neighbours separate two halves by this much.
    usual: float = 0.0  # A peak must also reach this many times the stream's usual statistic,
    most: float = 0.0  # or this statistic, if that is less.
    single: float = 0.0  # For one channel's profile, it grows with their number to this power.
    pool: int = 1  # The pooled profile counts as so many independent channels, at most.

    # What else a peak must pass.
    evidence: float = 0.0  # Its excess over the threshold, summed over patterns, must reach this.
    waves: bool = False  # No slow wave, and no beat with the sampling clock, may explain it.
    tells_scale: bool = False  # A change that only amplitude shows has the kind "scale",
    amplitude_level: float = 1.0  # and must reach this p-value.
    final_check: bool = False  # When a segment ends, its rows are tested once more.

    # Polled values, slow channels, another rate and gaps in time may explain what was found.
    checks_sampling: bool = False


PRESETS: Mapping[str, Preset] = {
    "default": Preset(
        stable=False,
        warmup=64,
        suss_factor=1,
        robust_width=True,
        exclusion=2.5,
        majority=False,
        votes_per_pattern=12,
        recent=60,
        drift=2.0,
        long_drift=9.0,
        expiry=0.12,
        usual=4.0,
        most=14.0,
        # More channels give more chances of a false alarm, but their pool is steadier than each.
        single=1 / 3,
        pool=5,
        evidence=30.0,
        waves=True,
        tells_scale=True,
        amplitude_level=1e-50,
        final_check=True,
        checks_sampling=True,
    ),
    "paper": Preset(
        settings={
            "level": False,
            "scale": False,
            "relation": False,
            "seasonal": False,
            "significance": 1e-50,
            "similarity": "pearson",
        }
    ),
}
