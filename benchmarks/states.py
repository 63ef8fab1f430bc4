"""How well states are named, beside the recorded figures. Exits with 1 if one is worse.

It also tries dropping each change point whose two sides have one state, on the tuning data.
"""

import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from segstream.core import ChangePoint, Segment, Segmenter, warm_kernels
from segstream.core.metrics import covering
from segstream.core.segmenter import run_to_end
from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import state_agreement

from .data import Data, parser, steady_signal
from .figures import TIMING, Figure, add_record_flag, compare
from .report import count, machine, percent, table

# The added CPU time is the small difference of two timings. It wavers by so many points.
CPU_NOISE = 3


class Named(NamedTuple):
    """What the default settings make of a series."""

    series: Series
    changes: list[ChangePoint]
    segments: list[Segment]


def name_states(series: Sequence[Series]) -> list[Named]:
    def run(one: Series) -> Named:
        live, at_finish, segments = run_to_end(Segmenter(), [one.samples])
        return Named(one, live + at_finish, segments)

    with ThreadPoolExecutor() as pool:
        return list(pool.map(run, series))


def mean_ami(results: Sequence[Named], *, all_new: bool = False) -> float:
    """With ``all_new``, every segment has a state of its own."""
    scores = []
    for series, _, segments in results:
        if all_new:
            segments = [one._replace(state=number) for number, one in enumerate(segments)]
        scores.append(state_agreement(series, segments) or 0.0)
    return fmean(scores)


def agreement(data: Data) -> list[Figure]:
    """Print the table of all four sets, and return the mean AMI of each."""
    sets = [
        ("Motion capture", data.mocap, data.tuning_mocap),
        ("ActRecTut", data.actrectut, data.actrectut),
        ("TSSB", data.tssb, data.tuning_split),
        ("UTSA", data.utsa, data.tuning_split),
    ]
    rows, figures = [], []
    for name, series, tuning in sets:
        results = name_states(series)
        held_out = [one for one in results if one.series not in tuning]
        for title, part in {name: results, "- held out": held_out}.items():
            if part:
                clap = data.published_ami("CLaP", [one.series for one in part])
                means = mean_ami(part), mean_ami(part, all_new=True), clap
                cells = ["" if mean is None else f"{mean:.3f}" for mean in means]
                rows.append([title, count(len(part)), *cells])
        figures.append(Figure(f"{name}: AMI", mean_ami(results), "higher", 3))
    header = ["Data", "Series", "segstream", "All new", "CLaP, published"]
    table("Mean adjusted mutual information", header, rows)
    return figures


def _kept(result: Named) -> list[list[int]]:
    """All change points, those left by the guess in the event, and those left in hindsight."""
    same = {later.start for one, later in pairwise(result.segments) if one.state == later.state}
    return [
        [change.index for change in result.changes],
        [change.index for change in result.changes if change.state_after != change.state_before],
        [change.index for change in result.changes if change.index not in same],
    ]


def dropping_table(data: Data) -> None:
    rows = []
    for name, series in data.tuning_sets.items():
        coverings = [
            [covering(one.series.change_points, k, len(one.series.samples)) for k in _kept(one)]
            for one in name_states(series)
        ]
        rows.append([name, *(percent(fmean(column)) for column in zip(*coverings, strict=True))])
    header = ["Tuning data", "All kept", "Dropped at the event", "Dropped in hindsight"]
    table("Mean Covering, %, without the changes within one state", header, rows)


def _wandering(lengths: tuple[int, int], *, waves: bool) -> Series:
    """200,000 samples that move at random among five levels, or five periods."""
    random, regime, parts = np.random.default_rng(0), 0, []
    for _ in range(400_000 // sum(lengths)):
        regime, steps = (regime + random.integers(1, 5)) % 5, np.arange(random.integers(*lengths))
        clean = np.sin(steps / (3 + 2 * regime)) if waves else regime
        parts.append(clean + random.normal(0, 0.1, len(steps)))
    return Series("", np.concatenate(parts)[:, None], ())


def _added_cpu(series: Sequence[Series]) -> float:
    """Segmenters with and without states take short turns, so that drift in speed hits both."""
    took = [0.0, 0.0]
    for number, one in enumerate([*series] * 4):
        pair = [*enumerate([Segmenter(), Segmenter(max_states=0)])][:: -1 if number % 2 else 1]
        for block in [*np.split(one.samples, range(2000, len(one.samples), 2000)), None]:
            for place, segmenter in pair:
                started = time.process_time()
                segmenter.finish() if block is None else segmenter.extend(block)
                took[place] += time.process_time() - started
    return took[0] / took[1] - 1


def cpu_costs(data: Data) -> list[Figure]:
    loads = {
        "steady signal": [Series("", steady_signal(200_000)[:, None], ())],
        "five waves, 1,000 to 6,000 samples each": [_wandering((1000, 6000), waves=True)],
        "five levels, 1,000 to 6,000 samples each": [_wandering((1000, 6000), waves=False)],
        "five levels, 200 to 1,000 samples each": [_wandering((200, 1000), waves=False)],
        "TSSB and UTSA": data.benchmark,
        "motion capture": data.mocap,
        "RTT": data.rtt,
        "ActRecTut": data.actrectut,
    }
    return [
        Figure(f"Added CPU, {name}, %", 100 * _added_cpu(series), "lower", 1, TIMING, CPU_NOISE)
        for name, series in loads.items()
    ]


def added_bytes() -> Figure:
    stairs = np.random.default_rng(0).normal(np.arange(100_000) // 2500 * 30)
    full, none = Segmenter(), Segmenter(max_states=0)
    full.extend(stairs)
    none.extend(stairs)
    return Figure("Added bytes, 20 states of one channel", full.nbytes - none.nbytes, "lower")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--cost", action="store_true", help="also time what states cost; needs an idle machine"
    )
    add_record_flag(arguments)
    options = arguments.parse_args()
    figures = [*agreement(options.data), added_bytes()]
    dropping_table(options.data)
    if options.cost:
        print(f"\n{machine()}", flush=True)
        warm_kernels()
        figures += cpu_costs(options.data)
    sys.exit(compare("states", figures, record=options.record))


if __name__ == "__main__":
    main()
