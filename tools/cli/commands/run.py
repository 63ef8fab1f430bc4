"""`segstream run`: the job on embedded Flink."""

from contextlib import closing
from typing import Annotated

import typer

from ....operators.messages import Event
from ....operators.settings import Fields
from ...tables.options import ReadOptions
from ..errors import USAGE, UserError
from ..flags import DetectorFlags, JobFlags, Recordings, with_flags
from ..terminal import note, print_json, progress


@with_flags
def run(
    files: Recordings = None,
    *,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show Flink's own output.")] = False,
    job: JobFlags,
    detector: DetectorFlags,
    reading: ReadOptions,
) -> None:
    """Run the job on embedded Flink, from files or from Kafka.

    With files it needs no broker, and prints the events as JSON Lines. Without, it reads and
    writes the job file's topics until you stop it. Both need Java.

    \b
    Examples:
      segstream run recording.csv --column pressure
      segstream run --config job.toml
      segstream run --brokers localhost:9092 --preset paper
    """
    from ....job.local.embedded import run_job, run_readings

    if not files and reading != ReadOptions(timezone=reading.timezone):
        raise UserError("the flags that describe a file need a FILE", USAGE)
    settings = job.with_zone(None if files else reading.timezone).load(detector)
    if not files:
        note(f"Starting the job on Kafka at {settings.kafka.bootstrap_servers}. Ctrl-C stops it.")
        run_job(settings, verbose=verbose)
        return

    from ..inputs import read_blocks
    from ..readings import readings

    rejected = 0
    with progress() as bar:
        blocks = read_blocks(files, reading, settings.fields, bar)
        messages = readings(blocks, Fields(), 10_000)
        results = run_readings((each.message for each in messages), settings, verbose=verbose)
        bar.add_task("Running on Flink", total=None)
        with closing(results):
            for result in results:
                if isinstance(result, Event):
                    print_json(result)
                else:
                    rejected += 1
                    note(f"stream {result.stream}: {result.detail}", "yellow")
    if rejected:
        raise UserError(f"the job rejected {rejected:,} block(s) of samples")
