"""The manual's examples work, and it names all that the product has."""

import re
from dataclasses import fields

import pytest

from segstream.core import OPTIONS, DetectorSettings
from segstream.tools.cli.app import COMMANDS
from segstream.tools.tables.options import ReadOptions
from tests import manual
from tests.manual import BLOCK, PAGES, ROOT


def pages_with(language):
    pages = [page for page in PAGES if manual.blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("python")
def test_python_examples_run(page, tmp_path, monkeypatch):
    manual.enter(tmp_path, ROOT, monkeypatch)
    manual.run_python(page)


@pages_with("console")
def test_console_examples_print_what_they_show(page, tmp_path, monkeypatch):
    manual.enter(tmp_path, ROOT, monkeypatch)
    assert manual.run_console(page) == []


@pages_with("sh")
def test_shell_examples_use_real_commands_and_flags(page):
    assert manual.unknown_flags(page) == []


@pytest.mark.slow
def test_the_example_of_an_own_job_finds_its_change(tmp_path):
    manual.run_own_job(ROOT, tmp_path)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_paths_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    paths = re.findall(r"`((?:core|operators|job|tools|tests|benchmarks)/[\w./]*)`", text)
    assert [path for path in paths if "NAME" not in path and not (ROOT / path).exists()] == []
