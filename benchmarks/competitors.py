"""segstream, claspy and the paper's eight competitors on the 107 series, in one harness.

The first run installs the peers and takes about half an hour of one core. Their change points are
kept in the cache folder, so later runs take seconds.
"""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from segstream.core import DetectorSettings
from segstream.tools.evaluation.labelled import Series
from segstream.tools.evaluation.scoring import Reported, Score, detector_for, summarise

from . import ranks
from .data import Data, parser
from .peers.client import Peers
from .peers.detectors import DETECTORS
from .report import count, percent, scored, table

OURS = {"segstream default": "default", "segstream paper": "paper"}
PUBLISHED_AS = {"segstream paper": "ClaSS", "claspy": "ClaSS"}


def run(series: Sequence[Series]) -> dict[str, list[Score]]:
    results = {
        name: scored(name, series, detector_for(DetectorSettings.of(preset=preset)))
        for name, preset in OURS.items()
    }
    with closing(Peers()) as peers:
        for method in DETECTORS:

            def detector(one: Series, method: str = method) -> Reported:
                assert one.width, f"{one.name} has no annotated width"
                return Reported(peers.reports(method, one.samples[:, 0], one.width))

            results[method] = scored(method, series, detector)
    return results


def _row(name: str, scores: Sequence[Score], rank: float, data: Data) -> list[str]:
    total, method = summarise(scores), PUBLISHED_AS.get(name, name)
    published = data.published_mean(method, data.benchmark)
    agreeing = None
    if published is not None:
        agreeing = sum(
            abs(one.covering - data.published[method, one.name]) < 0.01 for one in scores
        )
    return [
        name,
        f"{rank:.2f}",
        *map(percent, (total.covering, published)),
        count(agreeing),
        percent(total.f1),
        count(total.false_alarms),
    ]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--diagram", type=Path, metavar="PNG", help="save the critical-difference diagram"
    )
    options = arguments.parse_args()
    series = options.data.benchmark
    results = run(series)
    mean_ranks = ranks.mean_ranks(
        # Rounded as in the paper, so that a few samples' difference in position is a tie.
        {name: [round(one.covering, 3) for one in scores] for name, scores in results.items()}
    )
    rows = [
        _row(name, results[name], mean_ranks[name], options.data)
        for name in sorted(results, key=mean_ranks.__getitem__)
    ]
    header = ["Method", "Mean rank", "Covering, %", "Published", "Agree", "F1, %", "False alarms"]
    table(f"All methods on the {len(series)} series", header, rows)
    difference = ranks.critical_difference(len(results), len(series))
    print("\nAgree: the series whose Covering is within one point of the published one.")
    print(f"Critical difference (Nemenyi, 5%): {difference:.2f}")
    if options.diagram:
        ranks.draw(mean_ranks, len(series), options.diagram)


if __name__ == "__main__":
    main()
