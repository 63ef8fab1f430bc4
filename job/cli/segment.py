"""`segstream segment`: the job's result for a recording, without Java."""

from pathlib import Path
from typing import Annotated

import typer

from ..files.options import ReadOptions
from .errors import USAGE, UserError
from .flags import DetectorFlags, JobFlags, with_flags
from .terminal import note, out, print_json, progress

_PICTURES = (".png", ".svg", ".pdf")
_MAX_PLOTTED = 12


@with_flags
def segment(
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]...", help="Recordings. With none, or -, standard input."),
    ] = None,
    *,
    json: Annotated[
        bool, typer.Option("--json", help="Print the job's events as JSON Lines.")
    ] = False,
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

    Takes plain columns, CSV, TSV, JSON Lines, .npy and Parquet, packed with gzip or not. The
    columns of numbers are the channels of one stream, unless a column names the streams.

    \b
    Examples:
      segstream segment log.csv --plot log.png
      segstream segment log.csv --column pressure --sensitivity 2 --save-config job.toml
      segstream segment log.csv --each --exclude voltage --json
    """
    import msgspec

    from .inputs import read_blocks
    from .report import print_segments, why_no_change
    from .streams import Stream, segment_blocks

    settings = job.load(detector)
    if plot and plot.suffix.lower() not in _PICTURES:
        raise UserError(f"--plot {plot} must end in one of {', '.join(_PICTURES)}", USAGE)
    for path in filter(None, (plot, save_config)):
        if not path.parent.is_dir():
            raise UserError(f"cannot write {path}: there is no folder {path.parent}", USAGE)

    streams: dict[str, Stream] = {}
    with progress() as bar:
        blocks = read_blocks(files or ["-"], reading, bar)
        for event in segment_blocks(blocks, settings, streams, _MAX_PLOTTED if plot else 0):
            if json:
                print_json(msgspec.json.encode(event))
    for number, stream in enumerate(streams.values()):
        if not json:
            out.line(int(number > 0))
            print_segments(stream)
        if not stream.events:
            note(f"{stream.name}: no change point: {why_no_change(stream)}", "yellow")
    if plot:
        from .plot import draw

        draw(list(streams.values())[:_MAX_PLOTTED], plot)
        some = f" (the first {_MAX_PLOTTED} of {len(streams)} streams)"
        note(f"Drew {plot}{some if len(streams) > _MAX_PLOTTED else ''}.")
    if save_config:
        from .job_file import save_job_file

        save_job_file(save_config, job, settings)
        note(f"Saved the settings in {save_config}.")
