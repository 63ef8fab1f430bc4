"""A standalone Flink cluster, from the distribution inside the apache-flink wheel."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import RLock, Thread
from typing import Any

import psutil
from msgspec import json
from ruamel.yaml import YAML

from ..errors import LocalError
from ..kafka.jars import connector_jar
from ..settings.nested import flatten
from .flink_job import FlinkJob, fetch
from .java import QUICK_START, find_java
from .process import LOOPBACK, Process, Server, free_ports, require_free, wait_until


def flink_home() -> Path:
    """The Flink distribution that came with PyFlink."""
    spec = importlib.util.find_spec("pyflink")
    if spec is None or spec.origin is None:
        raise LocalError("PyFlink is not installed; run `pip install apache-flink`")
    return Path(spec.origin).parent


class Cluster(Server):
    """A JobManager and its TaskManagers on loopback, as a context manager.

    The Python workers are real processes of this interpreter. The configuration is that of the
    folder `conf`, or Flink's own, with addresses and paths made local and `options` on top.
    `light` trades the TaskManager's top speed for a quicker start. A TaskManager that ends by
    itself is started again, as a real cluster's supervisor would.
    """

    def __init__(
        self,
        directory: Path,
        *,
        slots: int = 2,
        taskmanagers: int = 1,
        port: int | None = None,
        conf: Path | None = None,
        light: bool = False,
        options: Mapping[str, object] | None = None,
    ) -> None:
        self.directory = directory.absolute()
        free_port, rpc_port, self._jobmanager_metrics_port = free_ports(3)
        self._metrics_ports = free_ports(taskmanagers)
        self.rest_port = port or free_port
        self.url = f"http://{LOOPBACK}:{self.rest_port}"
        self._conf = conf or flink_home() / "conf"
        self._jobmanager: Process | None = None
        self._taskmanagers: dict[int, Process] = {}
        self._taskmanager_starts = 0
        self._changing = RLock()
        hosts = ["jobmanager.rpc.address", "jobmanager.bind-host", "rest.address"]
        hosts += ["rest.bind-address", "taskmanager.host", "taskmanager.bind-host"]
        quick = ["jobmanager", "client", *(["taskmanager"] if light else [])]
        self._options = {
            **dict.fromkeys(hosts, LOOPBACK),
            "rest.port": self.rest_port,
            "jobmanager.rpc.port": rpc_port,
            "blob.server.port": 0,
            # Each job leaves its classes loaded, with their pools of direct memory, and a cluster
            # for trying things sees many jobs.
            "jobmanager.memory.process.size": "1280m",
            "jobmanager.memory.jvm-metaspace.size": "512m",
            "taskmanager.memory.process.size": "3600m",
            "taskmanager.memory.task.off-heap.size": "256m",
            "taskmanager.memory.jvm-metaspace.size": "1400m",
            "taskmanager.numberOfTaskSlots": slots,
            **{f"env.java.opts.{role}": " ".join(QUICK_START) for role in quick},
            "env.log.dir": str(self.directory / "log"),
            "env.pid.dir": str(self.directory),
            "io.tmp.dirs": str(self.directory / "tmp"),
            "web.tmpdir": str(self.directory / "tmp"),
            "execution.checkpointing.dir": f"file://{self.directory}/checkpoints",
            "execution.checkpointing.savepoint-dir": f"file://{self.directory}/savepoints",
            "python.executable": sys.executable,
            "python.client.executable": sys.executable,
            "web.refresh-interval": "200ms",
            # A TaskManager that refuses connections is then missed within seconds.
            "heartbeat.interval": "1s",
            # The two start together, so the TaskManager's first call may come too early.
            "cluster.registration.error-delay": "500ms",
            **(options or {}),
        }

    def start(self) -> None:
        """Start the JobManager and the TaskManagers, and return when they can take a job."""
        find_java()
        for path in (flink_home(), self.directory):
            if re.search(r"\s", str(path)):
                raise LocalError(f"Flink's scripts cannot work in {path}; use a path with no space")
        require_free(self.rest_port)
        self._write_conf()
        self._jobmanager = self._start("jobmanager", self._jobmanager_metrics_port)
        self._start_taskmanagers(*range(len(self._metrics_ports)))

    def stop(self) -> None:
        """Kill them all. Their jobs' checkpoints stay in the folder."""
        for number in range(len(self._metrics_ports)):
            self._kill_taskmanager(number)
        if self._jobmanager:
            self._jobmanager.stop()

    def _start_taskmanagers(self, *numbers: int) -> None:
        """Start them, and return when the JobManager knows them."""
        names = {}
        for number in numbers:
            self._taskmanager_starts += 1
            names[number] = f"taskmanager-{self._taskmanager_starts}"
            flags = "-D", f"taskmanager.resource-id={names[number]}"
            port = self._metrics_ports[number]
            self._taskmanagers[number] = self._start("taskmanager", port, *flags)
        for number, name in names.items():
            process = self._taskmanagers[number]
            process.wait_until(partial(self._knows, name))
            Thread(target=self._supervise, args=(number, process), daemon=True).start()

    def _knows(self, taskmanager: str) -> bool:
        if self._jobmanager:
            self._jobmanager.check_alive()
        with suppress(OSError, LocalError):
            return taskmanager in [
                each["id"] for each in self.rest("/taskmanagers")["taskmanagers"]
            ]
        return False

    def _supervise(self, number: int, process: Process) -> None:
        code = process.wait()
        with self._changing:
            if self._taskmanagers.get(number) is process:
                print(f"The TaskManager ended with code {code}; restarting it.", file=sys.stderr)
                self._kill_taskmanager(number)
                self._start_taskmanagers(number)

    def _kill_taskmanager(self, number: int) -> None:
        """Kill a TaskManager and its Python workers, as when their machine is lost."""
        with self._changing:
            if process := self._taskmanagers.pop(number, None):
                process.stop()

    def taskmanager(self, number: int = 0) -> psutil.Process:
        """A TaskManager's JVM."""
        if (process := self._taskmanagers.get(number)) is None:
            raise LocalError("no TaskManager is running")
        return psutil.Process(process.pid)

    def taskmanagers(self) -> list[psutil.Process]:
        """The JVMs of all of them."""
        return [self.taskmanager(number) for number in range(len(self._metrics_ports))]

    def python_workers(self) -> list[psutil.Process]:
        """The processes in which the TaskManagers run Python operators now."""
        workers = []
        for child in (c for jvm in self.taskmanagers() for c in jvm.children(recursive=True)):
            with suppress(psutil.Error):
                if any("beam_" in word for word in child.cmdline()) and not child.children():
                    workers.append(child)
        return workers

    def rest(self, path: str) -> Any:
        """The decoded answer of Flink's REST API."""
        return json.decode(fetch(self.rest_port, path))

    def scrape_metrics(self) -> str:
        """The TaskManagers' Prometheus pages, if the configuration turns that reporter on."""

        def page() -> str | None:
            with suppress(ConnectionResetError):  # The reporter now and then hangs up on a scrape.
                return "".join(fetch(port, "/metrics") for port in self._metrics_ports)
            return None

        return wait_until(page, "the metrics page", timeout=60)

    def metric(self, job: FlinkJob, name: str) -> int:
        """One of segstream's own, summed over the job's subtasks."""
        pattern = rf'^\w+_segstream_{name}{{.*job_id="{job.id}".*}} (\S+)$'
        return int(sum(map(float, re.findall(pattern, self.scrape_metrics(), re.M))))

    def logs(self) -> str:
        """All that the JobManager, the TaskManager and the client have logged."""
        files = sorted((self.directory / "log").iterdir())
        return "".join(file.read_text(errors="replace") for file in files)

    def flink(
        self, *arguments: str | Path, env: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        """Run the `flink` command against this cluster, with `env` added to the environment."""
        return subprocess.run(
            [flink_home() / "bin" / "flink", *arguments],
            env=self.environment() | dict(env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )

    def submit(
        self,
        *job_arguments: str | Path,
        parallelism: int = 1,
        savepoint: str | Path | None = None,
        options: Mapping[str, object] | None = None,
        program: Sequence[str | Path] = ("-pym", "segstream.job"),
        env: Mapping[str, str] | None = None,
        connector: Path | None = None,
    ) -> FlinkJob:
        """Submit with `flink run`, detached. `options` are Flink's, for this job alone."""
        flags = [f"-D{name}={value}" for name, value in (options or {}).items()]
        flags += ["--detached", "--parallelism", str(parallelism)]
        flags += ["--jarfile", str(connector or connector_jar())]
        if savepoint:
            flags += ["--fromSavepoint", str(savepoint)]
        result = self.flink("run", *flags, *program, *job_arguments, env=env)
        submitted = re.search(r"JobID ([0-9a-f]{32})", result.stdout)
        if result.returncode or not submitted:
            raise LocalError(f"`flink run` failed:\n{result.stdout}{result.stderr}".strip())
        return FlinkJob(self.rest_port, submitted[1])

    def cancel_jobs(self) -> None:
        """End every job that is still running."""
        for job in self.rest("/jobs")["jobs"]:
            FlinkJob(self.rest_port, job["id"]).cancel()

    def environment(self) -> dict[str, str]:
        """The environment in which Flink's scripts address this cluster."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("FLINK_")}
        folders = [Path(sys.executable).parent, flink_home() / "bin", os.environ.get("PATH", "")]
        return inherited | {
            "FLINK_HOME": str(flink_home()),
            "FLINK_CONF_DIR": str(self.directory / "conf"),
            "PATH": os.pathsep.join(map(str, folders)),
        }

    def _write_conf(self) -> None:
        conf = self.directory / "conf"
        for folder in (conf, self.directory / "log", self.directory / "tmp"):
            folder.mkdir(parents=True, exist_ok=True)
        for source in (flink_home() / "conf", self._conf):
            for file in source.glob("log4j*.properties"):
                shutil.copyfile(file, conf / file.name)
        options = dict(flatten(YAML(typ="safe").load(self._conf / "config.yaml"))) | self._options
        lines = [f"{name}: {json.encode(value).decode()}\n" for name, value in options.items()]
        (conf / "config.yaml").write_text("".join(lines), encoding="utf-8")

    def _start(self, role: str, metrics_port: int, *flags: str) -> Process:
        script = str(flink_home() / "bin" / f"{role}.sh")
        command = [script, "start-foreground", "-D", f"metrics.reporter.prom.port={metrics_port}"]
        log = self.directory / "log" / f"{role}.out"
        return Process(f"Flink's {role}", [*command, *flags], log, self.environment())
