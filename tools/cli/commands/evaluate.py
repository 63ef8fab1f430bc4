"""`segstream evaluate`: score settings on labelled data."""

from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import asdict
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Column

from ...tables.options import ReadOptions
from ..flags import DetectorFlags, JobFlags, with_flags
from ..terminal import new_table, note, out, plain, print_json, progress

if TYPE_CHECKING:
    from ...evaluation.scoring import Score, Summary


@with_flags
def evaluate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of labelled series.")],
    *,
    label: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Read every log in DIR, with its labels in this column."),
    ] = None,
    margin: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="How many samples from a label a change point may lie. Unset, 1% of the series.",
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Cores to use. Unset, all of them.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    job: JobFlags,
    detector: DetectorFlags,
    reading: ReadOptions,
) -> None:
    """Score settings on labelled data: Covering, F1, false alarms, detection delay and states.

    DIR holds desc.txt, with a line `name,width,change point,...` for each series, and the samples
    in name.txt, name.csv or data.npz. The width is not used and may be empty. With --label, DIR
    holds logs instead, and a change point is each row where that column's number changes.
    A file's times are used, and so are epoch milliseconds in a times.npz beside data.npz.

    States are scored by adjusted mutual information (AMI), against the numbers of --label, or
    against states.txt, with a line `name,state,...` that has a state for each segment.

    Live Covering counts only what is reported as the samples arrive, as in a running job. The
    other columns also count what is found once the series has ended, as in `segstream segment`.

    \b
    Examples:
      segstream evaluate labelled/ --sensitivity 2
      segstream evaluate labelled/ --config job.toml --json
      segstream evaluate logs/ --label state --exclude voltage
    """
    from ...evaluation.labelled import Series, load_folder
    from ...evaluation.scoring import Reported, detector_for, score, score_all, summarise

    rules = job.load(detector).rules

    with progress() as bar:
        task = bar.add_task("Reading", total=None)
        series = load_folder(folder, label, reading, note)
        bar.update(task, description="Scoring", total=sum(len(one.samples) for one in series))
        ended = Event()

        def advance(n_samples: int) -> None:
            # Python waits for its threads at exit, so Ctrl-C has to reach them too.
            if ended.is_set():
                raise CancelledError
            bar.advance(task, n_samples)

        def detect(one: Series) -> Reported:
            return detector_for(rules.for_stream(one.name).detector, advance)(one)

        try:
            scores = list(score_all(series, detect, margin, workers))
        finally:
            ended.set()
    total = summarise(scores)
    baseline = summarise([score(one, Reported()) for one in series]).covering
    if json:
        summary = asdict(total) | {"covering_of_no_reports": baseline}
        print_json({"summary": summary, "series": scores})
    else:
        _print_table([(one, summarise([one])) for one in scores], total)
        out.print(f"Reporting nothing would have a mean Covering of {baseline:.1%}.")


def _print_table(rows: Sequence[tuple["Score", "Summary"]], total: "Summary") -> None:
    named = total.ami is not None

    def figures(summary: "Summary") -> list[str]:
        delay = "-" if summary.median_delay is None else f"{summary.median_delay:,.0f}"
        shares = [f"{share:.1%}" for share in (summary.covering, summary.live_covering, summary.f1)]
        states = ["-" if summary.ami is None else f"{summary.ami:.3f}"] * named
        return [*shares, f"{summary.misses:,}", f"{summary.false_alarms:,}", delay, *states]

    shares = ("Covering", "Live\nCovering", "F1")
    counts = ("Missed", "False\nalarms", "Median\ndelay", *["State\nAMI"] * named)
    table = new_table(Column("Series", overflow="fold"), "Labelled", *shares, *counts)
    for score, summary in rows:
        table.add_row(plain(score.name), f"{len(score.true_indices):,}", *figures(summary))
    labelled = sum(len(score.true_indices) for score, _ in rows)
    table.add_row(f"All {total.n_series}", f"{labelled:,}", *figures(total), style="bold")
    out.print(table)
