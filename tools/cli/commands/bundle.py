"""`segstream bundle`: what `flink run` needs, and the command line that uses it."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from ....job.settings import load_settings
from ..terminal import note


def bundle(
    *,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The job file. It is checked too.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the wheel and the jars go.")
    ] = Path("dist"),
    python: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="The TaskManagers' Python.  [default: this one]"),
    ] = None,
    jobmanager: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The cluster's REST address.")
    ] = None,
    plain: Annotated[
        bool,
        typer.Option("--plain", help="Kafka's client under its own names. Plugins imply it."),
    ] = False,
) -> None:
    """Build the wheel, fetch the Kafka connector, and print the `flink run` command.

    \b
    Examples:
      segstream bundle --config job.toml
      segstream bundle --config job.toml --python /opt/segstream/bin/python --jobmanager flink:8081
    """
    from ....job.kafka.jars import job_jars
    from ....job.local.cluster import flink_home
    from ....job.local.wheel import build_wheel

    plugins = load_settings(config).kafka.plugins
    out.mkdir(parents=True, exist_ok=True)
    jars = job_jars(plain=plain or bool(plugins))
    # The job finds the others beside the connector.
    jar, *others = (Path(shutil.copy(each, out)).absolute() for each in jars)
    wheel = build_wheel(out).absolute()
    workers = python or sys.executable

    command: list[object] = ["flink" if shutil.which("flink") else flink_home() / "bin" / "flink"]
    command += ["run", "--detached", *(["--jobmanager", jobmanager] if jobmanager else [])]
    command += ["--jarfile", jar, "-pyclientexec", sys.executable, "-pyexec", workers]
    command += ["-pym", "segstream.job"]
    if config:
        command += ["--config", config.absolute()]
    note(f"Wrote {wheel.name}, {jar.name} and the {len(others)} jars that it needs to {out}.")
    note("On each TaskManager that does not have this segstream, install the wheel:")
    note("  " + shlex.join([workers, "-m", "pip", "install", wheel.name]))
    note("Then submit the job from here:")
    print(shlex.join(map(str, command)))
