"""How soon a plant's faults are reported, beside a PCA monitor. Exits with 1 on a regression.

Each run follows the plant's normal training run. The monitor is told which samples those are, and
segstream is not.
"""

import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from segstream.core import Segmenter, warm_kernels
from segstream.tools.evaluation.labelled import Series

from .data import parser
from .figures import TIMING, Figure, add_record_flag, compare
from .report import count, machine, table
from .states import CPU_NOISE

Samples = NDArray[np.float64]
# From the training samples and a run, the run's samples at which it reports. Earlier ones are < 0.
Method = Callable[[Samples, Samples], list[int]]

SOON = 64
_EXPLAINED = 0.9  # The monitor keeps the components that explain this share of the variance.
_CONFIDENCE = 0.99
_IN_A_ROW = 6  # It reports when so many samples in a row have passed its limit.
_TURN, _TIMED = 2048, 200_000


class Outcome(NamedTuple):
    """A method's delay for each fault, or ``None``, and its reports before any fault."""

    delays: list[int | None]
    false_alarms: int

    @property
    def soon(self) -> int:
        return sum(delay is not None and delay <= SOON for delay in self.delays)


def pca_excess(training: Samples, run: Samples) -> dict[str, Samples]:
    """Hotelling's T² and the squared prediction error Q of each sample, over their limits."""
    mean, spread, n = training.mean(axis=0), training.std(axis=0, ddof=1), len(training)
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(np.corrcoef(training.T)))
    kept = int(np.searchsorted(variances.cumsum(), _EXPLAINED * variances.sum())) + 1
    squares, rest = ((run - mean) / spread @ axes) ** 2, variances[kept:]
    t2_limit = kept * (n * n - 1) / (n * (n - kept)) * stats.f.ppf(_CONFIDENCE, kept, n - kept)
    # Q is taken for a scaled chi-squared variable with the same mean and variance.
    scale = (rest**2).sum() / rest.sum()
    q_limit = scale * stats.chi2.ppf(_CONFIDENCE, rest.sum() / scale)
    return {
        "T²": (squares[:, :kept] / variances[:kept]).sum(axis=1) / t2_limit,
        "Q": squares[:, kept:].sum(axis=1) / q_limit,
    }


def pca_reports(statistic: str, training: Samples, run: Samples) -> list[int]:
    """One for each streak of samples over the limit, when it has become long enough."""
    reports, streak = [], 0
    for index, excess in enumerate(pca_excess(training, run)[statistic]):
        streak = streak + 1 if excess > 1 else 0
        if streak == _IN_A_ROW:
            reports.append(index)
    return reports


def segstream_reports(training: Samples, run: Samples, *, relation: bool) -> list[int]:
    changes = Segmenter(relation=relation).extend(np.vstack([training, run]))
    return [change.detected_index - len(training) for change in changes]


def outcome_of(method: Method, training: Samples, runs: Sequence[Series]) -> Outcome:
    """A run with no fault only adds its false alarms."""
    delays, false_alarms = [], 0
    for run in runs:
        start = min(run.change_points, default=len(run.samples))
        reports = [index - start for index in method(training, run.samples)]
        false_alarms += sum(delay < 0 for delay in reports)
        if run.change_points:
            delays.append(next((delay for delay in reports if delay >= 0), None))
    return Outcome(delays, false_alarms)


def faults(series: Sequence[Series]) -> list[Figure]:
    """Print each method's delays. The training run is the shortest that has no fault."""
    normal = min((one for one in series if not one.change_points), key=lambda one: len(one.samples))
    runs = [one for one in series if one is not normal]
    methods: dict[str, Method] = {
        "segstream": partial(segstream_reports, relation=True),
        "segstream, relation off": partial(segstream_reports, relation=False),
        "PCA, T²": partial(pca_reports, "T²"),
        "PCA, Q": partial(pca_reports, "Q"),
    }
    outcomes = {name: outcome_of(method, normal.samples, runs) for name, method in methods.items()}
    names = [one.name for one in runs if one.change_points]
    table(
        "Delay of the first report after each fault, in samples",
        ["Method", *names, f"Within {SOON}", "False alarms"],
        (
            [name, *map(count, (*one.delays, one.soon, one.false_alarms))]
            for name, one in outcomes.items()
        ),
    )
    return [
        Figure(f"Faults reported within {SOON} samples", outcomes["segstream"].soon, "higher"),
        Figure("False alarms", outcomes["segstream"].false_alarms, "lower"),
    ]


def added_cpu(channels: int, block: int) -> float:
    """On channels that share a factor. The two take turns, so that drift in speed hits both."""
    noise = np.random.default_rng(0).normal(size=(_TIMED, channels + 1))
    samples = 3 * noise[:, :1] + noise[:, 1:]
    pair, took = [Segmenter(relation=True), Segmenter(relation=False)], [0.0, 0.0]
    for number, turn in enumerate(range(0, _TIMED, _TURN)):
        for which in (number % 2, 1 - number % 2):
            started = time.process_time()
            for at in range(turn, min(turn + _TURN, _TIMED), block):
                pair[which].extend(samples[at : at + block])
            took[which] += time.process_time() - started
    return took[0] / took[1] - 1


def costs() -> list[Figure]:
    warm_kernels()
    cpu = {
        f"Added CPU, {name}, blocks of {block:,}, %": 100 * added_cpu(channels, block)
        for name, channels in {"1 channel": 1, "8 channels": 8}.items()
        for block in (32, _TURN)
    }
    return [Figure(name, value, "lower", 1, TIMING, CPU_NOISE) for name, value in cpu.items()]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--cost", action="store_true", help="also time what relation costs; needs an idle machine"
    )
    add_record_flag(arguments)
    options = arguments.parse_args()
    figures = faults(options.data.plant)
    if options.cost:
        print(f"\n{machine()}", flush=True)
        figures += costs()
    sys.exit(compare("plant", figures, record=options.record))


if __name__ == "__main__":
    main()
