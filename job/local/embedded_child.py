"""The process that ``embedded`` starts: a request on stdin, results on stdout.

When stdin closes, the parent has been interrupted or has died, and everything here stops.
"""

import contextlib
import os
import pickle
import re
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import BinaryIO

from ...operators.bridge import add_jars, disable_checkpoints
from ..environment import create_environment
from ..topology import build, build_for_file
from .embedded import Request
from .java import QUICK_START
from .process import LOOPBACK

_LOGGING = """\
rootLogger.level = {level}
rootLogger.appenderRef.console.ref = console
appender.console.name = console
appender.console.type = CONSOLE
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %d{{HH:mm:ss}} %-5p %c{{1}} - %m%n
"""


def main() -> None:
    """Run one request."""
    request, verbose = pickle.load(sys.stdin.buffer)
    # The JVM inherits stdout, and must not write among the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    cancellers: list[Callable[[], object]] = []
    threading.Thread(target=_stop_with_parent, args=(cancellers,), daemon=True).start()
    try:
        _prepare_jvm(request, verbose)
        if request.readings:
            _run_file(request, results)
        else:
            _run_kafka(request, cancellers)
    except Exception:
        report = traceback.format_exc()
        print(report, file=sys.stderr, flush=True)
        (request.folder / "failure").write_text(_root_cause(report), "utf-8")
        os._exit(1)
    os._exit(0)


def _prepare_jvm(request: Request, verbose: bool) -> None:
    logging = request.folder / "log4j.properties"
    logging.write_text(_LOGGING.format(level="INFO" if verbose else "OFF"))
    os.environ["LOG4J_PROPERTIES"] = str(logging)
    os.environ["FLINK_LOG_DIR"] = str(request.folder)
    # The default, a worker inside this process, would listen on every interface.
    os.environ["_python_worker_execution_mode"] = "process"  # noqa: SIM112
    if request.readings:
        os.environ.setdefault("JVM_ARGS", " ".join(QUICK_START))


def _options(request: Request) -> dict[str, str]:
    hosts = ["jobmanager.bind-host", "taskmanager.bind-host", "rest.bind-address"]
    return {
        **dict.fromkeys(hosts, LOOPBACK),
        "parallelism.default": "1",
        "python.executable": sys.executable,
        "io.tmp.dirs": str(request.folder),
        "web.tmpdir": str(request.folder),
        "execution.checkpointing.dir": f"file://{request.folder}/checkpoints",
    }


def _run_file(request: Request, results: BinaryIO) -> None:
    assert request.readings
    transient = {"restart-strategy.type": "none", "state.backend.type": "hashmap"}
    env = create_environment(request.settings, _options(request) | transient)
    # With checkpoints, results would wait for them.
    disable_checkpoints(env)
    messages = build_for_file(env, request.readings, request.settings)
    for message in messages.execute_and_collect(request.settings.job.name):
        results.write(message.encode() + b"\n")
        results.flush()


def _run_kafka(request: Request, cancellers: list[Callable[[], object]]) -> None:
    # Unlike a cluster's, this job has nobody to see that it keeps restarting.
    restarts = {"restart-strategy.exponential-delay.attempts-before-reset-backoff": "8"}
    restarts["restart-strategy.type"] = "exponential-delay"
    env = create_environment(request.settings, _options(request) | restarts)
    add_jars(env, request.jars)
    build(env, request.settings)
    job = env.execute_async(request.settings.job.name)
    cancellers.append(lambda: (job.cancel().result(), job.get_job_execution_result().result()))
    job.get_job_execution_result().result()


def _stop_with_parent(cancellers: list[Callable[[], object]]) -> None:
    os.read(0, 1)
    for cancel in cancellers:
        with contextlib.suppress(Exception):
            cancel()
    os.killpg(0, signal.SIGKILL)


def _root_cause(report: str) -> str:
    causes = re.findall(r"^(?:Caused by: |: )?(?:\w+\.)*(\w*(?:Error|Exception): .+)", report, re.M)
    return str(causes[-1] if causes else report.splitlines()[-1]).strip().rstrip(".")


if __name__ == "__main__":
    main()
