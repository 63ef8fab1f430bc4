"""Delay and false alarms in generated noise, beside FOCuS.

FOCuS is told the variance, so in white noise its model is exactly true and its delay is near the
least possible for its rate of false alarms. Correlated noise shows what relying on that costs.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.signal import lfilter

from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Method, Reported, summarise

from ..peers.client import Peers
from ..peers.detectors import Samples
from ..report import count, percent, scored, table

MILLION = 1_000_000
PILOT_THRESHOLD = 11
PILOT_MILLIONS = 3

SIZES = (0.5, 1, 2, 5, 10)
TRIALS = 100
# The step's index varies, so that it has no fixed place in a detector's stride.
QUIET = (5000, 6000)
AFTER = 2000
# Wide enough that a step of half a sigma, once noticed, is almost always placed within it.
MARGIN = 250

AR_COEFFICIENT = 0.9
# Each use has numbers of its own, so that the threshold is not checked on those that set it.
_PILOT_SEED, _STEP_SEED, _QUIET_SEED = range(3)


def autoregressive(white: Samples) -> Samples:
    """AR(1) noise with a variance of 1, as FOCuS is told."""
    return np.asarray(lfilter([math.sqrt(1 - AR_COEFFICIENT**2)], [1, -AR_COEFFICIENT], white))


NOISES: Mapping[str, tuple[Callable[[Samples], Samples], int]] = {
    "White": (np.asarray, 5),
    f"AR(1), {AR_COEFFICIENT}": (autoregressive, 1),
    "Random walk": (np.cumsum, 1),
}
"""How each is made from white noise, and how many million samples of it are tried."""


def _streams(make: Callable[[Samples], Samples], millions: int, seed: int) -> list[Series]:
    whites = (np.random.default_rng([seed, i]).normal(size=MILLION) for i in range(millions))
    return [Series("noise", make(white)[:, None], ()) for white in whites]


def step(size: float, trial: int) -> Series:
    """White noise with one step, upward in even trials. All sizes share a trial's noise."""
    random = np.random.default_rng([_STEP_SEED, trial])
    index = int(random.integers(*QUIET))
    samples = random.normal(size=(index + AFTER, 1))
    samples[index:] += size * (-1) ** trial
    return Series("step", samples, (index,))


def _focus(peers: Peers, threshold: float) -> Method:
    return lambda series: Reported(peers.reports("FOCuS", series.samples[:, 0], threshold))


def _false_alarms(name: str, streams: Sequence[Series], method: Method) -> int:
    return sum(len(one.live_indices) for one in scored(name, streams, method))


def calibrated_threshold(peers: Peers) -> float:
    """The threshold at which FOCuS has about one false alarm in a million samples of white noise.

    Alarms that rare take too long to count. So this counts them at a lower threshold, and uses
    that each unit more of a log-likelihood ratio makes them about e times rarer.
    """
    streams = _streams(np.asarray, PILOT_MILLIONS, _PILOT_SEED)
    alarms = _false_alarms("Calibrating FOCuS", streams, _focus(peers, PILOT_THRESHOLD))
    return round(PILOT_THRESHOLD + math.log(alarms / PILOT_MILLIONS), 2)


def delay_table(methods: Mapping[str, Method]) -> None:
    rows = []
    for size in SIZES:
        series, cells = [step(size, trial) for trial in range(TRIALS)], []
        for name, method in methods.items():
            scores = scored(f"{name}, {size} sigma", series, method, MARGIN)
            found = sum(len(one.live_delays) for one in scores) / TRIALS
            cells += [count(summarise(scores).live_median_delay), percent(found)]
        rows.append([f"{size:g}", *cells])
    table(
        f"Median live delay in samples, and % found within {AFTER:,} samples, of {TRIALS} steps "
        "in white noise. A delay of 0 is a report on the step's first sample.",
        ["Step, sigma", *(f"{name}, {what}" for name in methods for what in ("delay", "found"))],
        rows,
    )


def false_alarm_table(methods: Mapping[str, Method]) -> None:
    rows = []
    for noise, (make, millions) in NOISES.items():
        streams = _streams(make, millions, _QUIET_SEED)
        alarms = [_false_alarms(f"{name}, {noise}", streams, m) for name, m in methods.items()]
        rows.append([noise, *map(count, (millions * MILLION, *alarms))])
    table("Live false alarms in noise with no step", ["Noise", "Samples", *methods], rows)


def compare(default: Method, peers: Peers) -> None:
    threshold = calibrated_threshold(peers)
    print(f"\nFOCuS' threshold for about one false alarm in a million samples: {threshold}")
    methods = {"segstream": default, "FOCuS": _focus(peers, threshold)}
    delay_table(methods)
    false_alarm_table(methods)
