"""Servers as child processes: free ports, a log file, waiting, and leaving nothing behind."""

import os
import random
import signal
import socket
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from ..errors import LocalError

LOOPBACK = "127.0.0.1"

# Runs its arguments beside a guard, which kills the group when our end of its stdin closes.
_GUARDED = 'exec 3<&0 </dev/null; { read -r _ <&3; kill -s KILL 0; } & exec "$@" 3<&-'
# Below the range from which systems number outgoing connections, one of which could otherwise
# take a port while its server starts or restarts.
_PORTS = range(20_000, 32_000)
_unused_ports = iter(random.SystemRandom().sample(_PORTS, len(_PORTS)))

T = TypeVar("T")
_Server = TypeVar("_Server", bound="Server")


class Server(ABC):
    """As a context manager it runs inside the block, and a failed start leaves nothing behind."""

    @abstractmethod
    def start(self) -> None:
        """Return when it is ready."""

    @abstractmethod
    def stop(self) -> None:
        """End whatever has been started."""

    def __enter__(self: _Server) -> _Server:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


class Process:
    """A child in a process group of its own, which ends with us even if we are killed."""

    def __init__(
        self, name: str, command: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self.log = log
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                ["/bin/sh", "-c", _GUARDED, name, *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=env,
                start_new_session=True,
            )
        self.pid = self._child.pid

    def check_alive(self) -> None:
        """Raise LocalError, with the end of the log, if the process has ended."""
        if self._child.poll() is not None:
            tail = self.log.read_text(errors="replace").splitlines()[-15:]
            raise LocalError("\n".join([f"{self.name} ended early. Its log closes:", *tail]))

    def wait_until(self, ready: Callable[[], object], timeout: float = 180) -> None:
        """Wait for `ready`, and give up as soon as the process ends."""

        def alive_and_ready() -> object:
            self.check_alive()
            return ready()

        wait_until(alive_and_ready, f"{self.name} to start", timeout)

    def wait(self) -> int:
        """Wait for the process to end, and return its exit code."""
        return self._child.wait()

    def stop(self, grace: float = 0) -> None:
        """End the group, after `grace` seconds for an orderly shutdown. With none, it crashes."""
        if self._child.stdin is None or self._child.stdin.closed:
            return
        try:
            if grace:
                self._child.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._child.wait(grace)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
            self._child.stdin.close()
            self._child.wait()


@contextmanager
def workspace() -> Iterator[Path]:
    """A temporary folder for servers. While it is open, `kill` and a hang-up act like Ctrl-C."""

    def interrupt(*_: object) -> None:
        for number in before:  # A second signal must not cut the clean-up short.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        with tempfile.TemporaryDirectory(prefix="segstream-", ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def wait_until(probe: Callable[[], T | None], what: str, timeout: float = 180) -> T:
    """Call `probe` until it returns something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := probe()):
        if time.monotonic() > deadline:
            raise LocalError(f"gave up after waiting {timeout:.0f} s for {what}")
        time.sleep(0.2)
    return result


def free_ports(count: int) -> list[int]:
    """Different loopback ports on which nothing listens now."""
    ports: list[int] = []
    for port in _unused_ports:
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            ports.append(port)
        if len(ports) == count:
            return ports
    raise LocalError(f"no port from {_PORTS[0]} to {_PORTS[-1]} is free on {LOOPBACK}")


def is_listening(port: int) -> bool:
    """Whether something accepts connections on this loopback port."""
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def require_free(port: int) -> None:
    """Raise LocalError if the port is taken, before a stranger there is mistaken for our server."""
    if is_listening(port):
        raise LocalError(f"port {port} is in use; stop what listens there, or pick another port")
