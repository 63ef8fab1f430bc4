"""The manual's examples work.

`python` blocks are run, and so are the `$` lines of `console` blocks, whose other lines must
appear in the output, with `...` for anything. `sh` blocks need more than a folder, so only their
`segstream` commands and flags are checked. `<!-- not run -->` above a block exempts it.
"""

import doctest
import os
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

from segstream.core import OPTIONS, DetectorSettings
from segstream.job.cli.app import COMMANDS, build_app
from segstream.job.files.options import ReadOptions

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n+)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [text for exempt, kind, text in found if kind == language and not exempt]


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    for name in ("examples", "flink-conf"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pages_with("python")
@pytest.mark.usefixtures("folder")
def test_python_examples_run(page):
    names = {"__name__": "__main__"}
    for text in blocks(page, "python"):
        if not text.startswith(">>>"):
            exec(compile(text, page.name, "exec"), names)
            continue
        example = doctest.DocTestParser().get_doctest(text, names, page.name, page.name, 0)
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        assert runner.run(example, clear_globs=False).failed == 0
        names = example.globs


@pages_with("console")
@pytest.mark.usefixtures("folder")
def test_console_examples_print_what_they_show(page):
    session = "".join(blocks(page, "console")).replace("\\\n", "")
    for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        result = subprocess.run(["bash", "-c", command], capture_output=True, text=True)
        output = " ".join((result.stderr + result.stdout).split())
        assert result.returncode == 0, f"{command}: {output}"
        for line in shown:
            pattern = ".*".join(re.escape(" ".join(part.split())) for part in line.split("..."))
            assert re.search(pattern, output), f"{command} does not print {line!r}: {output}"


@pages_with("sh")
def test_shell_examples_use_real_commands_and_flags(page):
    commands = get_command(build_app([])).commands
    script = "".join(blocks(page, "sh")).replace("\\\n", "")
    for name, rest in re.findall(r"(?:^|[|&] *|bin/)segstream (\w+)([^|&#\n]*)", script, re.M):
        flags = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        used = {word.partition("=")[0] for word in shlex.split(rest) if word.startswith("--")}
        assert used <= flags | {"--help"}, f"segstream {name}{rest}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_manual_names_every_command_and_file_flag():
    commands, files = (
        (ROOT / "docs" / name).read_text(encoding="utf-8")
        for name in ("command-line.md", "files.md")
    )
    assert [name for name in COMMANDS if f"`segstream {name}" not in commands] == []
    assert [f.name for f in fields(ReadOptions) if f"`{f.metadata['flag']}" not in files] == []


def test_the_settings_page_has_each_setting_with_its_default_and_choices():
    page = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8").lower()
    rows = re.findall(r"^\| *`(\w+)` *\|(.*)", page, re.MULTILINE)
    for name, option in OPTIONS.items():
        default = getattr(DetectorSettings(), name)
        default = f"{default:g}" if isinstance(default, float) else default
        wanted = {"unset" if default is None else str(default).lower(), *map(str, option.choices)}
        text = " ".join(rest for first, rest in rows if first == name)
        words = {word.removesuffix(".0") for word in re.findall(r"\w+(?:[-.]\d+)?", text)}
        assert wanted <= words, name
