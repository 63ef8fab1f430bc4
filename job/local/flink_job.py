"""A job on the local cluster, through Flink's REST API."""

import http.client
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import LocalError
from .process import LOOPBACK, wait_until

_ENDED = ("FINISHED", "CANCELED", "FAILED")


def fetch(port: int, path: str, method: str = "GET", body: object = None) -> str:
    """One HTTP exchange on loopback. Unlike urllib, it ignores the environment's proxies."""
    connection = http.client.HTTPConnection(LOOPBACK, port, timeout=60)
    try:
        connection.request(method, path, None if body is None else json.dumps(body))
        response = connection.getresponse()
        text = response.read().decode()
    finally:
        connection.close()
    if response.status >= 400:
        raise LocalError(f"Flink answered {method} {path} with {response.status}: {text[:500]}")
    return text


@dataclass(frozen=True)
class FlinkJob:
    """A submitted job."""

    rest_port: int
    id: str

    def rest(self, path: str = "", method: str = "GET", body: object = None) -> Any:
        """Call `/jobs/<id><path>`, and return the decoded answer."""
        return json.loads(fetch(self.rest_port, f"/jobs/{self.id}{path}", method, body))

    @property
    def state(self) -> str:
        """Flink's word for it: RUNNING, RESTARTING, FAILED and so on."""
        return str(self.rest("/status")["status"])

    def failures(self) -> list[str]:
        """The stack trace of each failure so far, newest first."""
        history = self.rest("/exceptions?maxExceptions=1000")["exceptionHistory"]
        return [entry["stacktrace"] for entry in history["entries"]]

    def check_alive(self) -> None:
        """Raise LocalError, with the newest failure, if the job has ended."""
        if (state := self.state) in _ENDED:
            raise LocalError("\n".join([f"the job is {state}", *self.failures()[:1]]))

    def wait_for_checkpoint(self, timeout: float = 180) -> None:
        """Return when a checkpoint that began after this call is complete: the job is healthy."""
        begun = max((entry["id"] for entry in self.rest("/checkpoints")["history"]), default=0)

        def completed() -> bool:
            self.check_alive()
            latest = self.rest("/checkpoints")["latest"]["completed"]
            return bool(latest and latest["id"] > begun)

        try:
            wait_until(completed, "a checkpoint", timeout)
        except LocalError as error:
            if self.state in _ENDED:
                raise
            raise LocalError("\n".join([str(error), *self.failures()[:1]])) from None

    def stop_with_savepoint(self, directory: Path) -> str:
        """Do what `flink stop` does, and return the savepoint's location."""
        request = {"targetDirectory": f"file://{directory.absolute()}", "drain": False}
        trigger = self.rest("/stop", "POST", request)["request-id"]
        result = wait_until(
            lambda: self.rest(f"/savepoints/{trigger}").get("operation"), "the savepoint"
        )
        if "location" not in result:
            raise LocalError(f"the savepoint failed: {result['failure-cause']['stack-trace']}")
        self._wait_for_end()
        return str(result["location"])

    def cancel(self) -> None:
        """End the job, if it has not ended."""
        if self.state not in _ENDED:
            self.rest("?mode=cancel", "PATCH")
            self._wait_for_end()

    def _wait_for_end(self) -> None:
        wait_until(lambda: self.state in _ENDED, "the job to end")
