"""segstream on real meters and sensors, beside CUSUM and offline MSTL with PELT.

Exits with 1 if one of segstream's figures is worse than its record. The first run installs the
peers, and keeps MSTL's results in the cache folder.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd

from ..data import Data, Sensor, parser
from ..figures import Figure, add_record_flag, compare
from ..peers.client import Peers
from ..report import machine, table
from .changes import SOURCES, Place, places_in
from .cost import costs
from .methods import cusum, mstl_pelt, segstream
from .scoring import Method, Outcome, Run, Scores, median_rate, score, threshold_for

METHODS = {
    "segstream": "segstream",
    "untimed": "Without times",
    "cusum": "CUSUM",
    "mstl": "MSTL, PELT",
}
_OFFLINE = "mstl"


def run(data: Data, names: Sequence[str]) -> dict[str, Scores]:
    sensors = [sensor for source in SOURCES for sensor in data.sensors(source)]
    cases = [(sensor, places) for sensor in sensors if (places := places_in(sensor))]
    sensors, closed = [sensor for sensor, _ in cases], data.sensors("closure")
    n_changes = sum(len(place.versions) for _, places in cases for place in places)
    print(f"{n_changes:,} changes in {len(sensors)} sensors, and {len(closed)} closures")
    ours: dict[str, Method] = {"segstream": segstream, "untimed": partial(segstream, timed=False)}
    scores = {name: score(name, ours[name], cases, closed) for name in names if name in ours}
    if len(scores) == len(names):
        return scores

    timed = scores.get("segstream")
    rate = float(np.median(timed.rates)) if timed else median_rate("segstream", segstream, sensors)

    def add(name: str, peer: Callable[[float, Sensor, Sequence[Place]], Run]) -> None:
        threshold = threshold_for(rate, lambda at: median_rate(name, partial(peer, at), sensors))
        print(f"{METHODS[name]}: threshold {threshold:.3g}, for {rate:.3f} events a week")
        scores[name] = score(name, partial(peer, threshold), cases, closed)

    if "cusum" in names:
        add("cusum", cusum)
    if "mstl" in names:
        with closing(Peers()) as peers:
            add("mstl", partial(mstl_pelt, peers))
    return scores


def figures_of(scores: Scores, *, live: bool) -> Iterator[Figure]:
    """An offline method has no delays."""
    changes = pd.DataFrame(scores.outcomes, columns=Outcome._fields).astype({"hours": float})
    found, closures = changes.hours.notna(), pd.Series(scores.closures, dtype=float)
    for kind, share in found.groupby(changes.kind, sort=False).mean().items():
        yield Figure(f"{kind}, %", 100 * share)
    yield Figure("All changes found, %", 100 * found.mean(), "higher", 1)
    yield Figure("Found by chance, %", 100 * changes.by_chance.mean(), decimals=1)
    if live:
        yield Figure("Median delay, h", changes.hours.median(), "lower")
    yield Figure("Events for each change found", changes.events[found].mean(), "lower", 2)
    for name, share in {"median": 0.5, "90th percentile": 0.9}.items():
        rate = float(np.quantile(scores.rates, share))
        yield Figure(f"Events a week when untouched, {name}", rate, "lower", 3)
    if live:
        yield Figure("Of those, within 14 days, %", 100 * pd.Series(scores.timely).mean(), "higher")
    yield Figure("Closures found, %", 100 * closures.notna().mean(), "higher")
    if live:
        yield Figure("Closures' median delay, h", closures.median(), "lower")


def report(scores: dict[str, Scores]) -> list[Figure]:
    """Print the table, and return the figures of segstream that are recorded."""
    figures = {name: list(figures_of(each, live=name != _OFFLINE)) for name, each in scores.items()}
    columns = [{one.name: f"{one.value:.{one.decimals}f}" for one in c} for c in figures.values()]
    table(
        "The share of each kind of change that is found, and the totals",
        ["Measure", *(METHODS[name] for name in figures)],
        [[name, *(column.get(name, "") for column in columns)] for name in columns[0]],
    )
    return [figure for figure in figures.get("segstream", []) if figure.better]


def main() -> None:
    arguments = parser(__doc__)
    instead = arguments.add_mutually_exclusive_group()
    instead.add_argument("--only", choices=METHODS, help="score just this method")
    instead.add_argument(
        "--cost", action="store_true", help="only measure the baseline's cost, on an idle machine"
    )
    add_record_flag(arguments)
    options = arguments.parse_args()
    if options.cost:
        print(machine(), flush=True)
        figures = costs()
    else:
        figures = report(run(options.data, [options.only] if options.only else list(METHODS)))
    sys.exit(compare("sensors", figures, record=options.record) if figures else 0)


if __name__ == "__main__":
    main()
