"""`segstream segment`: the job's result for a recording, without Java."""

import shlex
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Annotated, TypeVar

import typer
from rich.progress import Progress

from ...tables.options import ReadOptions
from ..flags import DetectorFlags, JobFlags, Recordings, as_flags, with_flags
from ..terminal import note, out, print_json, progress
from ..views.outputs import MAX_PLOTTED, check_outputs, save_plot

_Block = TypeVar("_Block")


@with_flags
def segment(
    files: Recordings = None,
    *,
    json: Annotated[bool, typer.Option("--json", help="Print events as JSON Lines.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the result, as .png, .svg or .pdf.")
    ] = None,
    save_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write these settings to a job file.")
    ] = None,
    job: JobFlags,
    detector: DetectorFlags,
    reading: ReadOptions,
) -> None:
    """Split recordings into segments, as the job would. Needs no Java.

    Takes plain columns, CSV, workbooks, JSON, dumps of topics, .npy and Parquet, packed with gzip
    or not. It says which columns it takes as time, stream and channels. FILE defaults to -.

    \b
    Examples:
      segstream segment log.csv --plot log.png
      segstream segment log.csv --column pressure --sensitivity 2 --save-config job.toml
      segstream segment meter.csv --measure counter --timezone Europe/Berlin --holidays DE
      segstream segment log.csv --each --exclude voltage --json
    """
    from ...inference.proposals import propose
    from ..inputs import read_blocks
    from ..job_file import decided_by, save_job_file
    from ..streams import RecordedStream, segment_blocks
    from ..views.report import explain_proposals, explain_unchanged, print_segments

    settings = job.load(detector)
    check_outputs(plot, save_config)

    streams: dict[str, RecordedStream] = {}
    with progress() as bar:
        rules = settings.rules if job.config else None
        blocks = read_blocks(files or ["-"], reading, settings.fields, bar, rules)
        blocks = blocks if bar.disable else _after_loading(blocks, bar)
        for event in segment_blocks(blocks, settings, streams, MAX_PLOTTED if plot else 0):
            if json:
                print_json(event)
    for number, stream in enumerate(() if json else streams.values()):
        out.line(int(number > 0))
        print_segments(stream)
    explain_unchanged(streams.values())
    found = {stream.name: stream.sampling for stream in streams.values()}
    proposals = propose(found, settings.rules, decided_by(job, detector))
    explain_proposals(proposals, save_config)
    if plot:
        save_plot(list(streams.values()), plot)
    if save_config:
        save_job_file(save_config, job, settings, detector, proposals)
        note(f"Saved the settings in {save_config}.")
        if words := as_flags(reading):
            note(f"The job reads messages, so give `segstream produce` these: {shlex.join(words)}")


def _after_loading(blocks: Iterator[_Block], bar: Progress) -> Iterator[_Block]:
    """Show why nothing moves on the first run, but only once the file has proved readable."""
    from ....core import warm_kernels

    first = list(islice(blocks, 1))
    task = bar.add_task("Loading the kernels; the first run compiles them", total=None)
    warm_kernels()
    bar.remove_task(task)
    yield from chain(first, blocks)
