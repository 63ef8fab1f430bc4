"""Set up the peers' environment, and run their detectors in it."""

import hashlib
import inspect
import json
import os
import subprocess
import sys
import venv
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from tempfile import NamedTemporaryFile
from typing import Any, NamedTuple

from .. import CHECKOUT, cannot_run
from .detectors import Samples
from .worker import METHODS

_REQUIREMENTS = Path(__file__).with_name("requirements.txt")
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class Answer(NamedTuple):
    reports: list[tuple[int, int]]
    """(index, detected index) of each change point."""
    seconds: float


def home() -> Path:
    """The folder of the environment and its stored results. New pins get a new folder."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "segstream" / f"peers-{_digest(_REQUIREMENTS.read_bytes())}"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def install() -> Path:
    """Return the environment's Python, and build the environment if it is missing."""
    folder = home() / "venv"
    python, complete = folder / "bin" / "python", folder / "complete"
    if not (complete.exists() and python.exists()):
        print(f"Installing the peers into {folder}", file=sys.stderr)
        command = [str(python), "-m", "pip", "install", "--quiet", "-r", str(_REQUIREMENTS)]
        try:
            venv.create(folder, with_pip=True, clear=True, symlinks=True)
            subprocess.run(command, check=True, stdout=sys.stderr)
        except (OSError, subprocess.CalledProcessError) as error:
            cannot_run(
                f"the other detectors, which {_REQUIREMENTS} lists, could not be installed into "
                f"{folder}. That needs a writable folder and pip's package index. {error}"
            )
        complete.touch()
    return python


class Peers:
    """Single-threaded processes of the peers' environment, as many as there are callers at once."""

    def __init__(self) -> None:
        self._python = install()
        self._processes: list[subprocess.Popen[str]] = []
        self._idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()

    def run(self, method: str, samples: Samples, *arguments: float) -> Answer:
        """Segment one channel. The time leaves out the transfer, but not a first compilation."""
        answer = self._ask(method, samples, arguments)
        return Answer([(index, now) for index, now in answer["result"]], answer["seconds"])

    def reports(self, method: str, samples: Samples, *arguments: float) -> list[tuple[int, int]]:
        """Like ``run``, but cached."""
        return [(index, now) for index, now in self.cached(method, samples, *arguments)]

    def cached(self, method: str, samples: Samples, *arguments: float) -> Any:
        """What a method yields, computed only once for the same code, samples and arguments."""
        code = Path(inspect.getfile(METHODS[method])).read_bytes()
        name = "-".join([_digest(samples.tobytes()), *map(str, arguments)])
        path = home() / f"results-{_digest(code)}" / method / f"{name}.json"
        if not path.exists():
            result = self._ask(method, samples, arguments)["result"]
            path.parent.mkdir(parents=True, exist_ok=True)
            with NamedTemporaryFile("w", dir=path.parent, delete=False) as partial:
                json.dump(result, partial)
            os.replace(partial.name, path)
        return json.loads(path.read_text())

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _ask(self, method: str, samples: Samples, arguments: tuple[float, ...]) -> Any:
        process = self._take()
        assert process.stdin
        assert process.stdout
        request = {"method": method, "samples": samples.tolist(), "arguments": arguments}
        print(json.dumps(request), file=process.stdin, flush=True)
        line = process.stdout.readline()
        if not line:
            raise RuntimeError(f"{method} stopped; its error is above")
        self._idle.put(process)
        return json.loads(line)

    def _take(self) -> subprocess.Popen[str]:
        with suppress(Empty):
            return self._idle.get_nowait()
        process = subprocess.Popen(
            [self._python, "-m", "benchmarks.peers.worker"],
            cwd=CHECKOUT,
            env=os.environ | _ONE_THREAD,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._processes.append(process)
        return process
