"""`segstream watch`: follow the output topic."""

import time
from collections.abc import Iterator
from contextlib import nullcontext
from fnmatch import fnmatchcase
from itertools import chain
from typing import Annotated, Any

import msgspec
import typer
from rich.live import Live

from ....operators.messages import DeadLetter, Event, StateUpdate
from ...topics import ONLOOKER
from ..errors import USAGE, UserError
from ..flags import JobFlags, with_flags
from ..terminal import note, out, print_json
from ..views import page
from ..views.overview import Overview

_TIMEOUT = 4
"""Seconds."""


@with_flags
def watch(
    *,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read this topic, and not the job's.")
    ] = None,
    stream: Annotated[
        str, typer.Option(metavar="PATTERN", help="Only streams with such a name, like 'pump-*'.")
    ] = "*",
    new: Annotated[bool, typer.Option("--new", help="Skip what is in the topic already.")] = False,
    json: Annotated[bool, typer.Option("--json", help="JSON Lines, even in a terminal.")] = False,
    dead_letters: Annotated[
        bool, typer.Option("--dead-letters", help="Print the rejected records, as JSON Lines.")
    ] = False,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many records.")
    ] = None,
    idle: Annotated[
        float | None,
        typer.Option(min=0, metavar="SECONDS", help="Stop when nothing has come for this long."),
    ] = None,
    web: Annotated[bool, typer.Option("--web", help="Serve a live page for a browser.")] = False,
    port: page.PortFlag = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where the page listens.  [default: 127.0.0.1]"),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Another name of the page, as at a proxy. Repeatable."),
    ] = None,
    job: JobFlags,
) -> None:
    """Follow the events, as a live table, a web page or, in a pipe, JSON Lines.

    \b
    Examples:
      segstream watch --config job.toml
      segstream watch --config job.toml --web
      segstream watch --stream 'pump-*' --new | jq .index
      segstream watch --dead-letters --idle 5
    """
    from kafka import KafkaConsumer

    from ....job.kafka.preflight import check_kafka
    from ..connection import connect

    if web:
        why = "does not go with --web, which shows all the job's topics until Ctrl-C; leave one out"
        _refuse(why, topic=topic, new=new, json=json)
        _refuse(why, dead_letters=dead_letters, count=count, idle=idle)
        settings, names = job.load(), [*(allow_host or []), *filter(None, [host])]
        with page.listen(host, port) as listener:
            check_kafka(settings.kafka)
            with page.show(listener, settings, stream, names):
                while True:
                    time.sleep(3600)
    _refuse("is for the page; add --web", port=port, host=host, allow_host=allow_host)

    settings = job.load()
    rejects = settings.output.dead_letters
    wanted = topic or (rejects if dead_letters else settings.output.events)
    overview = Overview(f"{wanted} at {settings.kafka.bootstrap_servers}")
    live = out.is_terminal and not (json or dead_letters)
    others = [rejects, settings.output.states] if live and not topic else []
    topics = list(dict.fromkeys([wanted, *filter(None, others)]))
    asked: Any = DeadLetter if dead_letters else Event
    # The table takes whatever these topics hold, also where two of them are one.
    expected = Event | StateUpdate | DeadLetter if others else asked
    shown = 0
    config = ONLOOKER | {"auto_offset_reset": "latest" if new else "earliest"}
    screen = Live(overview, console=out) if live else nullcontext()
    with connect(KafkaConsumer, settings.kafka, wanted, **config) as consumer, screen:
        consumer.subscribe(topics)
        for record in _records(consumer, idle):
            try:
                message = msgspec.json.decode(record.value or b"", type=expected)
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                place = f"{record.topic}, partition {record.partition}, offset {record.offset}"
                note(f"skipped {place}: it is not from this job ({error})", "yellow")
                continue
            if not fnmatchcase(message.stream or "", stream):
                continue
            if live:
                overview.add(message)
            else:
                print_json(msgspec.Raw(msgspec.json.format(record.value, indent=-1)))
            shown += isinstance(message, asked)
            if shown == count:
                return
    if count:
        raise UserError(f"only {shown} of {count} record(s) came before {idle:g} s without any")


def _refuse(why: str, **flags: object) -> None:
    for name, value in flags.items():
        if value is not None and value is not False:
            raise UserError(f"--{name.replace('_', '-')} {why}", USAGE)


def _records(consumer: Any, idle: float | None) -> Iterator[Any]:
    heard = asked = time.monotonic()
    answered = True
    while idle is None or time.monotonic() - heard <= idle:
        # Connecting takes a moment, which is not yet the topic's silence.
        connecting = not consumer.assignment()
        batches = consumer.poll(timeout_ms=250).values()
        yield from chain(*batches)
        if batches or (connecting and consumer.assignment()):
            heard = asked = time.monotonic()
        # The client reconnects without a word, so a lost broker would look like a quiet topic.
        if time.monotonic() - asked > _TIMEOUT:
            if (answers := _answers(consumer)) != answered:
                news = "Kafka is back." if answers else "Kafka does not answer; still trying."
                note(news, "yellow")
            answered, asked = answers, time.monotonic()


def _answers(consumer: Any) -> bool:
    from kafka.errors import KafkaError

    try:
        return bool(consumer.end_offsets(list(consumer.assignment()), timeout_ms=1000 * _TIMEOUT))
    except KafkaError:
        return False
