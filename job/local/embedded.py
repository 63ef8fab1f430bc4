"""The job on a Flink of its own, in a child process that takes the JVM and its noise with it."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from msgspec import json, structs

from ...operators.messages import DeadLetter, Event
from ...operators.settings import Fields, Rule, Rules
from ..errors import LocalError
from ..kafka.jars import job_jars
from ..kafka.preflight import check_services
from ..settings import Settings
from ..settings.encoding import RegistrySettings
from ..settings.sections import InputSettings
from .java import find_java

_CANCEL_SECONDS = 15


@dataclass(frozen=True)
class Request:
    """What the child is to run: the file of ``readings``, or else Kafka through ``jars``."""

    settings: Settings
    folder: Path
    readings: Path | None = None
    jars: tuple[Path, ...] = ()


def run_job(settings: Settings, *, verbose: bool = False) -> None:
    """Run from Kafka to Kafka until interrupted, or to the end with ``input.stop_at_end``."""
    find_java()
    check_services(settings)
    jars = tuple(job_jars(plain=bool(settings.kafka.plugins)))
    with tempfile.TemporaryDirectory(prefix="segstream-") as folder:
        for _ in _run(Request(settings, Path(folder), jars=jars), verbose):
            pass


def run_readings(
    messages: Iterable[bytes], settings: Settings, *, verbose: bool = False
) -> Generator[Event | DeadLetter, None, None]:
    """Run the same operators with no broker, and end every stream after the last message.

    The messages are lines of JSON with the default field names, and are taken in the given order.
    """
    find_java()
    rules = settings.rules
    settings = replace(
        settings,
        input=InputSettings(),
        registry=RegistrySettings(),
        fields=Fields(timestamp_unit=settings.fields.timestamp_unit),
        rules=Rules(
            _in_given_order(rules.default),
            tuple((pattern, _in_given_order(rule)) for pattern, rule in rules.overrides),
        ),
        output=structs.replace(settings.output, profiles=""),
        job=structs.replace(settings.job, checkpoint_dir="", checkpoint_interval_ms=0),
    )
    decoder = json.Decoder(Event | DeadLetter)
    with tempfile.TemporaryDirectory(prefix="segstream-") as folder:
        readings = Path(folder, "readings.jsonl")
        with readings.open("wb") as file:
            file.writelines(line.rstrip() + b"\n" for line in messages if line.strip())
        request = Request(settings, Path(folder), readings=readings)
        with contextlib.closing(_run(request, verbose)) as lines:
            yield from map(decoder.decode, lines)


def _in_given_order(rule: Rule) -> Rule:
    return replace(rule, stream=structs.replace(rule.stream, order="arrival", expire_after_ms=0))


def _run(request: Request, verbose: bool) -> Generator[bytes, None, None]:
    child = subprocess.Popen(
        [sys.executable, "-m", f"{__package__}.embedded_child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=None if verbose else subprocess.DEVNULL,
        env={**os.environ, "TMPDIR": str(request.folder), "PYTHONSAFEPATH": "1"},
        start_new_session=True,
    )
    assert child.stdin
    assert child.stdout
    try:
        child.stdin.write(pickle.dumps((request, verbose)))
        child.stdin.flush()
        yield from child.stdout
        if child.wait():
            failure = request.folder / "failure"
            cause = failure.read_text("utf-8") if failure.exists() else "it ended unexpectedly"
            raise LocalError(f"embedded Flink failed: {cause}; --verbose shows its log")
    finally:
        try:
            # The child then cancels the job, which aborts its open Kafka transaction.
            with contextlib.suppress(BrokenPipeError, subprocess.TimeoutExpired):
                child.stdin.close()
                child.wait(_CANCEL_SECONDS if request.jars else 0)
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
            child.stdout.close()
