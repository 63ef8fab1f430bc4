"""`segstream inspect`: what the job would make of its input topics."""

from __future__ import annotations

import gc
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ....job.settings import Settings
from ...inspection.excerpt import RECORDS, SECONDS, Excerpt, Place, read_excerpt
from ...topics import CONSUMER, ONLOOKER, find_places, input_test, with_timeout
from ..errors import UserError
from ..flags import DetectorFlags, JobFlags, with_flags
from ..terminal import note, out, progress
from ..views.outputs import MAX_PLOTTED, check_outputs, save_plot

if TYPE_CHECKING:
    from ...inspection.outcome import SeenStream
    from ..streams import RecordedStream

_REGISTRY_TIMEOUT = 10
"""Seconds."""


@with_flags
def inspect(
    *,
    topic: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Read this topic, and not the job's. Repeatable."),
    ] = None,
    records: Annotated[
        int, typer.Option(min=1, metavar="N", help="Read at most so many of the newest records.")
    ] = RECORDS,
    timeout: Annotated[
        float, typer.Option(min=1, metavar="SECONDS", help="Stop reading after this long.")
    ] = SECONDS,
    stream: Annotated[
        str | None,
        typer.Option(metavar="PATTERN", help="List and segment only such streams, like 'pump-*'."),
    ] = None,
    segments: Annotated[
        bool, typer.Option("--segments", help="Segment the streams, and print their segments.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw them, as .png, .svg or .pdf.")
    ] = None,
    save_config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the settings that fit to a job file.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    job: JobFlags,
    detector: DetectorFlags,
) -> None:
    """Show what the job would make of a topic, and propose settings that fit it.

    Reads the newest records. It joins no consumer group, commits nothing, and needs no Java.

    \b
    Examples:
      segstream inspect --brokers kafka:9092 --topic sensors --save-config job.toml
      segstream inspect --config job.toml
      segstream inspect --config job.toml --stream 'pump-*' --plot pumps.png
    """
    from kafka import KafkaConsumer

    from ....operators.formats.schemas import check_registry
    from ...inference.proposals import Proposals
    from ...inspection.diagnosis import diagnose
    from ...inspection.history import chooser, with_history
    from ..connection import connect
    from ..job_file import decided_by, save_input
    from ..views import inspection

    if topic:
        job = replace(job, overrides=job.overrides | {"input.topics": topic})
    job = job.with_zone(detector.get("timezone"))
    settings = job.load(detector)
    kafka, source = settings.kafka, settings.input
    encoding = with_timeout(settings.encoding(), _REGISTRY_TIMEOUT)
    check_outputs(plot, save_config)
    if encoding.registry:
        check_registry(encoding.registry)

    is_input = input_test(source, "inspect", "name the topics with --topic")
    named = () if source.topic_pattern else source.topics
    with _rare_gc(), connect(KafkaConsumer, kafka, *named, **ONLOOKER, **CONSUMER) as client:
        if not (places := find_places(client, named or filter(is_input, client.topics()))):
            raise UserError(
                f"Kafka at {kafka.bootstrap_servers} has no topic that matches "
                f"{source.topic_pattern!r}; input.topic_pattern must match a whole name"
            )
        read = partial(_read, client, records=records, seconds=timeout)
        excerpt = read(places)
        with progress() as bar:
            bar.add_task("Trying the settings", total=None)
            diagnosis = diagnose(excerpt.records, settings, encoding, decided_by(job, detector))
        outcome = diagnosis.outcome
        if proposal := diagnosis.proposal:
            settings, encoding, outcome = proposal.settings, proposal.encoding, proposal.outcome
        if not json:
            inspection.print_report(excerpt, diagnosis, settings, stream)
        if save_config and outcome.streams:
            sampling = proposal.sampling if proposal else Proposals()
            save_input(save_config, job, settings, detector, sampling)
            note(f"Saved the settings in {save_config}.")
        elif proposal and not json:
            note("To keep the proposed settings, add --save-config FILE.")
        chosen: list[SeenStream] = []
        if (segments or plot) and outcome.streams:
            is_chosen = chooser(outcome, stream, MAX_PLOTTED)
            chosen, bound = with_history(is_chosen, outcome, excerpt, read, settings, encoding)
            if chosen and bound:
                note(f"To segment older records too, raise {inspection.FLAG_FOR[bound]}.")

    segmented = _segment(chosen, settings, MAX_PLOTTED if plot else 0)
    if json:
        inspection.print_as_json(excerpt, diagnosis, stream, segmented if chosen else None)
    else:
        inspection.print_changes(segmented)
    out.file.flush()
    if not outcome.streams and (segments or plot or save_config):
        task = "save" if save_config else "segment"
        raise UserError(f"there is nothing to {task}: no settings were found that give a sample")
    if (segments or plot) and not chosen:
        example = outcome.streams[0].name
        raise UserError(f"no stream matches --stream {stream!r}; one is {example!r}")
    if stream is None and 0 < len(chosen) < len(outcome.streams):
        note(f"These are {len(chosen)} of {len(outcome.streams):,} streams; --stream picks others.")
    if plot:
        save_plot(segmented, plot)


@contextmanager
def _rare_gc() -> Iterator[None]:
    """The collector would search the growing heap of records again and again, and free nothing."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _read(consumer: Any, places: Collection[Place], **options: Any) -> Excerpt:
    """`read_excerpt`, with a progress bar."""
    with progress() as bar:
        task = bar.add_task("Reading further back" if "before" in options else "Reading", total=1)
        options["on_progress"] = lambda done: bar.update(task, completed=done)
        return read_excerpt(consumer, places, **options)


def _segment(chosen: list[SeenStream], settings: Settings, n_traced: int) -> list[RecordedStream]:
    from ..streams import segment_whole

    blocks = [stream.block for stream in chosen if stream.block]
    streams = segment_whole(blocks, settings, n_traced)
    task = "Segmenting; the first run compiles the kernels"
    with progress() as bar:
        return list(bar.track(streams, len(blocks), description=task))
