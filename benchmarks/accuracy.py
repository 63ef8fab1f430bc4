"""Both presets on all the public data, beside the recorded figures. Exits with 1 if one is worse.

Given folders of labelled series, it scores both presets on those instead. A live figure counts
only what was reported as the samples arrived, and a finished one also what ``finish()`` adds.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median

from segstream.core import DetectorSettings
from segstream.tools.evaluation.labelled import Series, load_folder
from segstream.tools.evaluation.scoring import (
    Method,
    Reported,
    Score,
    Summary,
    detector_for,
    score,
    summarise,
)
from segstream.tools.tables.options import FileError

from .data import ECG_MARGIN, RTT_MARGIN, Data, parser
from .figures import Figure, add_record_flag, compare
from .report import count, percent, scored, table

PRESETS = ("default", "paper")
MODES = ("live", "finished")

Scores = dict[Series, Score]
Results = dict[str, Scores]
"""By preset."""


def _detector(preset: str) -> Method:
    return detector_for(DetectorSettings.of(preset=preset))


def run(preset: str, series: Sequence[Series], margin: int | None = None) -> Scores:
    return dict(zip(series, scored(preset, series, _detector(preset), margin), strict=True))


def _total(scores: Scores, series: Sequence[Series]) -> Summary:
    return summarise([scores[one] for one in series])


def _coverings(scores: Scores, series: Sequence[Series]) -> dict[str, float]:
    total = _total(scores, series)
    return {"live": total.live_covering, "finished": total.covering}


def _silence(series: Sequence[Series]) -> float:
    return fmean(score(one, Reported()).covering for one in series)


def _without(series: Sequence[Series], others: Sequence[Series]) -> list[Series]:
    return [one for one in series if one not in others]


def _best_channel(preset: str, series: Sequence[Series]) -> list[float]:
    """For each mode, the mean Covering of the one channel that does best on all these series."""
    channels = range(series[0].samples.shape[1])
    alone = [[replace(one, samples=one.samples[:, [c]]) for one in series] for c in channels]
    coverings = [_coverings(run(preset, part), part) for part in alone]
    return [max(channel[mode] for channel in coverings) for mode in MODES]


def covering_table(data: Data, results: Results) -> None:
    def row(name: str, series: Sequence[Series]) -> list[str]:
        measured = [_coverings(results[p], series)[mode] for p in PRESETS for mode in MODES]
        figures = [*measured, data.published_mean("ClaSS", series), _silence(series)]
        return [name, count(len(series)), *map(percent, figures)]

    def split(name: str, series: Sequence[Series], tuning: Sequence[Series]) -> list[list[str]]:
        held_out = _without(series, tuning)
        return [row(name, series), row("- tuning", tuning), row("- held out", held_out)]

    channel = [percent(best) for preset in PRESETS for best in _best_channel(preset, data.mocap)]
    rows = [
        *split("TSSB and UTSA", data.benchmark, data.tuning_split),
        row("- TSSB", data.tssb),
        row("- UTSA", data.utsa),
        *split("ECG", data.ecg, data.tuning_ecg),
        *split("Motion capture", data.mocap, data.tuning_mocap),
        ["- best single channel", count(len(data.mocap)), *channel, "", ""],
        row("SKAB (all tuning)", data.skab),
        row("RTT (all tuning)", data.rtt),
        row("ActRecTut (all tuning)", data.actrectut),
    ]
    measures = [f"{preset}, {mode}" for preset in PRESETS for mode in MODES]
    table("Mean Covering, %", ["Data", "Series", *measures, "Published", "No reports"], rows)


def errors_table(parts: Mapping[str, Sequence[Series]], results: Results) -> None:
    rows = []
    for name, series in parts.items():
        labelled = sum(len(one.change_points) for one in series)
        for preset in PRESETS:
            total = _total(results[preset], series)
            shares = map(percent, (total.covering, total.live_covering, total.f1))
            counts = (labelled, total.misses, total.false_alarms, total.live_median_delay)
            rows.append([f"{name}, {preset}", *shares, *map(count, counts)])
    header = ["Data", "Covering", "Live", "F1", "Labelled", "Missed", "False alarms", "Live delay"]
    title = "Errors. Covering, live Covering and F1 are means in %, the delay a median in samples."
    table(title, header, rows)


def figures_of(name: str, preset: str, total: Summary) -> list[Figure]:
    """What is recorded of one preset on one data set."""
    name = f"{name}, {preset}"
    figures = [
        Figure(f"{name}: live Covering, %", 100 * total.live_covering, "higher", 1),
        Figure(f"{name}: Covering, %", 100 * total.covering, "higher", 1),
        Figure(f"{name}: F1, %", 100 * total.f1, "higher", 1),
        Figure(f"{name}: false alarms", total.false_alarms, "lower"),
    ]
    if total.live_median_delay is not None:
        figures.append(Figure(f"{name}: live delay", total.live_median_delay, "lower"))
    return figures


def delay_after_warmup(series: Sequence[Series], scores: Scores) -> float | None:
    """The median live delay, for the changes after the paper preset's warm-up.

    An earlier change waits for that warm-up's end, which would make any default look quick.
    """
    warmup = DetectorSettings.of(preset="paper").warmup_length
    delays = [d for one in series for at, d in scores[one].live_delays.items() if at >= warmup]
    return median(delays) if delays else None


def everything(data: Data) -> list[Figure]:
    parts = {
        "TSSB and UTSA": data.benchmark,
        "ECG": data.ecg,
        "Motion capture": data.mocap,
        "SKAB": data.skab,
        "RTT": data.rtt,
        "ActRecTut": data.actrectut,
    }
    margins = {"ECG": ECG_MARGIN, "RTT": RTT_MARGIN}
    results: Results = {preset: {} for preset in PRESETS}
    for preset, scores in results.items():
        for name, series in parts.items():
            scores.update(run(preset, series, margins.get(name)))
    covering_table(data, results)
    errors_table(parts, results)
    rows = [
        [name, *(count(delay_after_warmup(parts[name], results[preset])) for preset in PRESETS)]
        for name in ("TSSB and UTSA", "ECG")
    ]
    table("Median live delay in samples, after the paper's warm-up", ["Data", *PRESETS], rows)
    return [
        figure
        for name, series in parts.items()
        for preset in PRESETS
        for figure in figures_of(name, preset, _total(results[preset], series))
    ]


def folders(paths: Sequence[Path]) -> None:
    parts = {str(path): load_folder(path) for path in paths}
    series = [one for part in parts.values() for one in part]
    errors_table(parts, {preset: run(preset, series) for preset in PRESETS})


def main() -> None:
    arguments = parser(__doc__, optional_data=True)
    arguments.add_argument("folders", nargs="*", type=Path, metavar="FOLDER", help="has desc.txt")
    arguments.add_argument(
        "--paper", action="store_true", help="score only the paper preset on the 107 series"
    )
    add_record_flag(arguments)
    options = arguments.parse_args()
    data = options.data
    if options.folders:
        if options.record:
            arguments.error("--record takes no FOLDER; only the public data has recorded figures")
        if options.paper:
            arguments.error("--paper takes no FOLDER; use segstream evaluate FOLDER --preset paper")
        try:
            folders(options.folders)
        except FileError as error:
            arguments.error(str(error))
        return
    if data is None:
        arguments.error("name a FOLDER, or --data; docs/benchmarks.md says where to get the data")
    if options.paper:
        total = _total(run("paper", data.benchmark), data.benchmark)
        figures = figures_of("TSSB and UTSA", "paper", total)
    else:
        figures = everything(data)
    sys.exit(compare("accuracy", figures, record=options.record))


if __name__ == "__main__":
    main()
