"""Finds the examples on a page of Markdown, and tries them.

`python` blocks are run, and so are the `$` lines of `console` blocks, whose other lines stand in
the output, with `...` for anything. `sh` blocks need more than a folder, so only their `segstream`
commands and flags are checked. `<!-- not run -->` above a block exempts it.
"""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from typer.main import get_command

from segstream.tools.cli.app import build_app

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [text for exempt, kind, text in found if kind == language and not exempt]


def enter(folder, checkout, monkeypatch):
    """Work in an empty folder, with the checkout's example files and the command at hand."""
    (folder / "docs").mkdir()
    for name in ("examples", "flink-conf"):
        (folder / name).symlink_to(checkout / name)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def run_python(page):
    names = {"__name__": "__main__"}
    for text in blocks(page, "python"):
        if not text.startswith(">>>"):
            exec(compile(text, page.name, "exec"), names)
            continue
        example = doctest.DocTestParser().get_doctest(text, names, page.name, page.name, 0)
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        assert runner.run(example, clear_globs=False).failed == 0
        names = example.globs


def run_console(page):
    """Run each command, which must succeed. Returns the lines shown that it did not print."""
    unseen = []
    script = "".join(blocks(page, "console")).replace("\\\n", "")
    for step in re.split(r"^\$ ", script, flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        result = subprocess.run(["bash", "-c", command], capture_output=True, text=True)
        output = " ".join((result.stderr + result.stdout).split())
        assert result.returncode == 0, f"{command}: {output}"
        for line in shown:
            pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
            if not re.search(pattern, output):
                unseen.append(f"{command} does not print {line!r}: {output}")
    return unseen


def unknown_flags(page):
    """The flags in `sh` blocks that their command does not have."""
    unknown = []
    commands = get_command(build_app([])).commands
    script = "".join(blocks(page, "sh")).replace("\\\n", "")
    for name, rest in re.findall(r"(?:^|[|&] *|bin/)segstream (\w+)([^|&#\n]*)", script, re.M):
        flags = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        used = {word.partition("=")[0] for word in shlex.split(rest) if word.startswith("--")}
        unknown += [f"{name} {flag}" for flag in used - flags - {"--help"}]
    return unknown


def run_own_job(checkout, folder):
    """examples/own_job.py must find its change, and set aside its bad reading."""
    # Flink starts its workers with the `python` on PATH.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = {"FLINK_LOG_DIR": str(folder), "_python_worker_execution_mode": "process"}
    run = subprocess.run(
        [sys.executable, checkout / "examples" / "own_job.py"],
        env=os.environ | options | {"PATH": path, "JVM_ARGS": "-XX:TieredStopAtLevel=1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stderr
    (index,) = re.findall(r"pump-7 changed in shape at sample (\d+)", run.stdout)
    assert abs(int(index) - 1500) <= 50
    assert re.findall(r'rejected> .*"reason":"(\w+)"', run.stdout) == ["missing_field"]
