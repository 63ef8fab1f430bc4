"""Generated changes that anyone can see, and whether the default finds and places them.

What is *plain* follows from the generator's parameters alone. With sigma the standard deviation of
the noise on the noisier side, its rounding included and its blips left out, it is:

- a step of 8 sigma or more, with 60 samples or more on each side;
- a noise that grows or shrinks fivefold or more, with as many;
- a slope that turns so that the two lines part by 16 sigma or more over the shorter side, with 120
  samples or more on each side;
- or several of these at once.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from segstream.core import Segmenter

from ..report import count, percent, progress, table

BACKGROUNDS = ("flat", "sloped", "cyclic", "coarse", "two-valued", "counts")
NOISES = ("white", "correlated", "heavy-tailed", "blips", "gaps")
CHANGES = ("level", "spread", "slope", "several")
TRIALS = 2000

STEPS, FACTORS, PARTINGS = (8, 100), (5, 50), (16, 200)
SIDES, SLOPE_SIDES = (60, 3000), (120, 3000)
# How many samples off an event may be placed. For a slope alone, it is a share of the shorter side.
STEP_MARGIN, SPREAD_MARGIN, SLOPE_MARGIN = 3, 15, 1 / 4

Floats = NDArray[np.float64]


class Case(NamedTuple):
    """A stream with one plain change. Its margin counts the samples that are not missing."""

    background: str
    noise: str
    change: str
    samples: Floats
    position: int
    margin: float


class Outcome(NamedTuple):
    """What a live stream reported."""

    delay: int | None  # That of an event within the margin, if there is one.
    others: int


def case_of(seed: int) -> Case:
    """The same for a seed in every run."""
    rng = np.random.default_rng([25, seed])
    background, noise, change = (str(rng.choice(one)) for one in (BACKGROUNDS, NOISES, CHANGES))
    if background in ("two-valued", "counts"):
        # A switch has no spread or slope, and the spread of counts follows from their level.
        change = "level"
        noise = str(rng.choice(["white", "blips", "gaps"]))
    parts = {change}
    if change == "several":
        parts = set(rng.choice(CHANGES[:3], rng.integers(2, 4), replace=False).tolist())
    sides = [round(_between(rng, *SLOPE_SIDES if "slope" in parts else SIDES)) for _ in range(2)]
    later = np.arange(sum(sides)) >= sides[0]
    if background == "two-valued":
        samples = (later ^ (rng.random() < 0.5)).astype(float)
    elif background == "counts":
        samples = _counts(rng, later)
    else:
        samples = _measured(rng, background, noise, parts, later)
    blips = (rng.random(len(later)) < _between(rng, 0.001, 0.01)) & (noise == "blips")
    if background == "two-valued":
        samples[blips] = 1 - samples[blips]
    else:
        heights = rng.uniform(10, 100, blips.sum()) * np.diff(samples).std()
        samples[blips] += heights.round() if background == "counts" else heights
    for first in rng.integers(len(later), size=len(later) // 100 if noise == "gaps" else 0):
        samples[first : first + rng.integers(1, 13)] = np.nan
    margin = SPREAD_MARGIN if "spread" in parts else SLOPE_MARGIN * min(sides)
    samples = rng.normal(0, 1000) + _between(rng, 0.01, 100) * samples
    return Case(
        background, noise, change, samples, sides[0], STEP_MARGIN if "level" in parts else margin
    )


def outcome_of(case: Case) -> Outcome:
    """Only what is reported as the samples come counts, and nothing that ``finish`` would add."""
    changes, real = Segmenter().extend(case.samples), np.isfinite(case.samples)
    delays = [
        change.detected_index - case.position
        for change in changes
        if real[slice(*sorted([change.index, case.position]))].sum() <= case.margin
    ]
    return Outcome(delays[0] if delays else None, len(changes) - bool(delays))


def compare() -> None:
    """Print the results by background, noise and change."""
    cases = [case_of(seed) for seed in range(TRIALS)]
    pairs = [(case, outcome_of(case)) for case in progress(cases, "Plain changes", TRIALS)]
    rows = [
        _row(f"{field.capitalize()}: {name}", [o for c, o in pairs if getattr(c, field) == name])
        for field, names in (("background", BACKGROUNDS), ("noise", NOISES), ("change", CHANGES))
        for name in names
    ]
    table(
        "Plain changes that were found and placed in a live stream. The delay is a median.",
        ["Streams", "Count", "Found, %", "Delay", "Other events"],
        [*rows, _row("All", [outcome for _, outcome in pairs])],
    )


def _row(name: str, outcomes: Sequence[Outcome]) -> list[str]:
    delays = [one.delay for one in outcomes if one.delay is not None]
    counts = float(np.median(delays)), sum(one.others for one in outcomes)
    return [name, count(len(outcomes)), percent(len(delays) / len(outcomes)), *map(count, counts)]


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Each doubling is as likely as any other."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _signed(rng: np.random.Generator, low: float, high: float) -> float:
    return float(rng.choice([-1, 1]) * _between(rng, low, high))


def _counts(rng: np.random.Generator, later: NDArray[np.bool_]) -> Floats:
    """Two rates, the higher of which lies so many of its own sigmas above the lower."""
    low, step = _between(rng, 0.1, 100), _between(rng, *STEPS)
    high = (step / 2 + math.sqrt(step**2 / 4 + low)) ** 2
    return np.asarray(rng.poisson(np.where(later ^ (rng.random() < 0.5), high, low)), float)


def _noise(rng: np.random.Generator, noise: str, length: int) -> Floats:
    """With a standard deviation of 1."""
    if noise == "heavy-tailed":
        freedom = int(rng.integers(3, 6))
        return rng.standard_t(freedom, length) * math.sqrt(1 - 2 / freedom)
    kept = rng.uniform(0.3, 0.95) if noise == "correlated" else 0.0
    shocks = rng.normal(0, math.sqrt(1 - kept**2), length)
    return np.asarray(lfilter([1], [1, -kept], shocks, zi=[kept * rng.normal()])[0])


def _measured(
    rng: np.random.Generator, background: str, noise: str, parts: set[str], later: NDArray[np.bool_]
) -> Floats:
    """A sensor's values, in units of the noise on the quieter side."""
    steps, before = np.arange(len(later)), int(np.count_nonzero(~later))
    quantum = rng.uniform(0.5, 3) if background == "coarse" else 0.0
    rounding = quantum**2 / 12
    factor = _between(rng, *FACTORS) if "spread" in parts else 1.0
    sigma = factor * math.sqrt(1 + rounding)
    spreads = np.where(later ^ (rng.random() < 0.5), math.sqrt(sigma**2 - rounding), 1.0)
    samples = spreads * _noise(rng, noise, len(later))
    if background == "sloped":
        samples += _signed(rng, 0.001, 3) * steps
    if background == "cyclic":
        phases = steps / _between(rng, 16, 500) + rng.random()
        samples += rng.uniform(1, 3) * np.sin(2 * np.pi * phases)
    if "level" in parts:
        samples += _signed(rng, *STEPS) * sigma * later
    if "slope" in parts:
        turn = _signed(rng, *PARTINGS) * sigma / min(before, len(later) - before)
        samples += turn * (steps - before).clip(0)
    if quantum:
        samples = np.round(samples / quantum + rng.random()) * quantum
    return np.asarray(samples)
