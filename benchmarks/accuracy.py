"""Both presets on all the public data, against the project's floors. Exits with 1 below a floor.

Given folders of labelled series, it scores both presets on those instead.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean, median

from segstream.core import DetectorSettings
from segstream.job.evaluation.labelled import Series, load_folder
from segstream.job.evaluation.scoring import Method, Reported, Score, detector_for, score, summarise
from segstream.job.files.options import FileError

from .data import Data, parser
from .report import Check, count, percent, scored, summary, table

PRESETS = ("default", "paper")
# 1% of an ECG record is 21 seconds, which is longer than many of its segments.
ECG_MARGIN = 500
MAX_DELAY_RATIO = 1.5

Scores = dict[Series, Score]
Results = dict[str, Scores]
"""By preset."""


def _detector(preset: str) -> Method:
    return detector_for(DetectorSettings.of(preset=preset))


def run(preset: str, series: Sequence[Series], margin: int | None = None) -> Scores:
    return dict(zip(series, scored(preset, series, _detector(preset), margin), strict=True))


def _covering(scores: Scores, series: Sequence[Series]) -> float:
    return fmean(scores[one].covering for one in series)


def _silence(series: Sequence[Series]) -> float:
    return fmean(score(one, Reported()).covering for one in series)


def _without(series: Sequence[Series], others: Sequence[Series]) -> list[Series]:
    return [one for one in series if one not in others]


def _best_channel(preset: str, series: Sequence[Series]) -> float:
    """The mean Covering of the one channel that does best on all these series."""
    channels = range(series[0].samples.shape[1])
    alone = [[replace(one, samples=one.samples[:, [c]]) for one in series] for c in channels]
    return max(_covering(run(preset, part), part) for part in alone)


def covering_table(data: Data, results: Results) -> None:
    def row(name: str, series: Sequence[Series]) -> list[str]:
        measured = [_covering(results[preset], series) for preset in PRESETS]
        figures = [*measured, data.published_mean("ClaSS", series), _silence(series)]
        return [name, count(len(series)), *map(percent, figures)]

    def split(name: str, series: Sequence[Series], tuning: Sequence[Series]) -> list[list[str]]:
        held_out = _without(series, tuning)
        return [row(name, series), row("- tuning", tuning), row("- held out", held_out)]

    channel = [percent(_best_channel(preset, data.mocap)) for preset in PRESETS]
    rows = [
        *split("TSSB and UTSA", data.benchmark, data.tuning_split),
        row("- TSSB", data.tssb),
        row("- UTSA", data.utsa),
        *split("ECG", data.ecg, data.tuning_ecg),
        *split("Motion capture", data.mocap, data.tuning_mocap),
        ["- best single channel", count(len(data.mocap)), *channel, "", ""],
        row("SKAB (all tuning)", data.skab),
    ]
    table("Mean Covering, %", ["Data", "Series", *PRESETS, "Published", "No reports"], rows)


def errors_table(parts: Mapping[str, Sequence[Series]], results: Results) -> None:
    rows = []
    for name, series in parts.items():
        labelled = sum(len(one.change_points) for one in series)
        for preset in PRESETS:
            total = summarise([results[preset][one] for one in series])
            counts = map(count, (labelled, total.misses, total.false_alarms, total.median_delay))
            rows.append([f"{name}, {preset}", percent(total.covering), percent(total.f1), *counts])
    header = ["Data", "Covering", "F1", "Labelled", "Missed", "False alarms", "Median delay"]
    table("Errors. Covering and F1 are means in %, the delay is in samples.", header, rows)


def _floor(measure: str, covering: float, floor: float) -> Check:
    return Check(measure, percent(covering), percent(floor), covering >= floor)


def paper_floor(data: Data, paper: Scores) -> Check:
    return _floor("paper, TSSB and UTSA", _covering(paper, data.benchmark), 0.805)


def default_floors(data: Data, default: Scores) -> list[Check]:
    floors = [
        ("TSSB and UTSA", data.benchmark, 0.84),
        ("their held-out part", _without(data.benchmark, data.tuning_split), 0.86),
        ("ECG", data.ecg, 0.53),
        ("motion capture", data.mocap, 0.70),
        ("SKAB", data.skab, _silence(data.skab) + 0.15),
    ]
    return [
        _floor(f"default, {name}", _covering(default, series), floor)
        for name, series, floor in floors
    ]


def delay_ratios(data: Data, results: Results) -> list[Check]:
    """A change inside the warm-up waits for its end, so later ones are also shown alone."""
    warmup = DetectorSettings.of().warmup_length
    parts = [
        ("TSSB and UTSA", data.benchmark, 0),
        ("TSSB and UTSA after the warm-up", data.benchmark, warmup),
        ("ECG after the warm-up", data.ecg, warmup),
    ]
    checks = []
    for name, series, start in parts:
        default, paper = (
            median(d for one in series for at, d in results[p][one].delays.items() if at >= start)
            for p in PRESETS
        )
        ratio = default / paper
        result = f"{count(default)} / {count(paper)} = {ratio:.2f}"
        measure = f"Median delay, default / paper, {name}"
        checks.append(
            Check(measure, result, f"at most {MAX_DELAY_RATIO}", ratio <= MAX_DELAY_RATIO)
        )
    return checks


def everything(data: Data) -> list[Check]:
    short = data.benchmark + data.mocap + data.skab
    results = {p: run(p, short) | run(p, data.ecg, ECG_MARGIN) for p in PRESETS}
    covering_table(data, results)
    names = ("TSSB and UTSA", "ECG", "Motion capture", "SKAB")
    parts = (data.benchmark, data.ecg, data.mocap, data.skab)
    errors_table(dict(zip(names, parts, strict=True)), results)
    return [
        paper_floor(data, results["paper"]),
        *default_floors(data, results["default"]),
        *delay_ratios(data, results),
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
    options = arguments.parse_args()
    data = options.data
    if options.folders:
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
        checks = [paper_floor(data, run("paper", data.benchmark))]
    else:
        checks = everything(data)
    sys.exit(0 if summary("Floors. Covering is in %, delay in samples.", checks) else 1)


if __name__ == "__main__":
    main()
