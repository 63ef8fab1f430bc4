"""The tree keeps the shape that docs/architecture.md describes."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
import tomlkit

from tests.manual import ROOT

FILES = [
    file
    for top in ("core", "operators", "job", "tools")
    for file in sorted((ROOT / top).rglob("*.py"))
]
FOLDERS = sorted({file.parent for file in FILES})
# What each part of the tree may not import, by the start of the module's name.
FORBIDDEN = {
    "core": ["segstream.operators", "segstream.job", "segstream.tools", "pyflink", "kafka"],
    "core/kernels": ["segstream.core.engine", "segstream.core.shape", "segstream.core.steps"],
    "core/engine": ["segstream.core.detectors", "segstream.core.shape", "segstream.core.steps"],
    "core/shape": ["segstream.core.engine.engine", "segstream.core.steps"],
    "core/steps": ["segstream.core.engine.engine", "segstream.core.shape"],
    "operators": ["segstream.job", "segstream.tools", "kafka"],
    "operators/formats": ["pyflink", "segstream.operators.streams", "segstream.operators.state"],
    "operators/streams": ["pyflink", "segstream.operators.formats", "segstream.operators.state"],
    "operators/state": ["pyflink", "segstream.operators.formats"],
}


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def package_of(folder):
    return "segstream." + name_of(folder).replace("/", ".")


def parsed(file):
    return ast.parse(file.read_text(encoding="utf-8"))


def imports_of(file):
    for node in ast.walk(parsed(file)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package_of(file.parent))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def files_with(pattern):
    return [name_of(file) for file in FILES if re.search(pattern, file.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("folder", FOLDERS, ids=name_of)
def test_a_folder_is_small_and_says_how_its_files_fit(folder):
    assert sum(path.is_file() for path in folder.iterdir()) <= 16
    summary = ast.get_docstring(parsed(folder / "__init__.py"))
    parts = [f"`{path.stem}`" for path in folder.glob("[!_]*.py")]
    parts += [f"`{path.parent.name}/`" for path in folder.glob("*/__init__.py")]
    listed_elsewhere = folder.name == "commands"
    assert listed_elsewhere or [part for part in parts if part not in summary] == []


def test_every_folder_is_installed():
    project = tomlkit.parse((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    assert sorted(project["tool"]["setuptools"]["packages"]) == sorted(map(package_of, FOLDERS))


def test_the_tests_mirror_the_folders():
    assert [
        name_of(f) for f in FOLDERS if not any((ROOT / "tests" / name_of(f)).rglob("test_*.py"))
    ] == []


@pytest.mark.parametrize("part", FORBIDDEN)
def test_imports_run_one_way(part):
    imports = [
        (name_of(file), name) for file in (ROOT / part).rglob("*.py") for name in imports_of(file)
    ]
    assert imports
    assert [pair for pair in imports if pair[1].startswith(tuple(FORBIDDEN[part]))] == []


def siblings_imported_by(folder):
    siblings = {package_of(f): f for f in FOLDERS if f.parent == folder.parent and f != folder}
    names = {name for file in folder.rglob("*.py") for name in imports_of(file)}
    return {f for package, f in siblings.items() if any(n.startswith(f"{package}.") for n in names)}


def test_sibling_folders_import_each_other_in_no_cycle():
    graph = {name_of(f): set(map(name_of, siblings_imported_by(f))) for f in FOLDERS}
    graph["job"].remove("tools")  # The next test has this one.
    assert graph["job/local"] >= {"job/kafka"}
    TopologicalSorter(graph).prepare()


def test_only_the_forwarder_imports_the_tools_from_the_job():
    assert [
        name_of(file)
        for file in (ROOT / "job").rglob("*.py")
        if any(name.startswith("segstream.tools") for name in imports_of(file))
    ] == ["job/cli.py"]


def test_only_the_bridge_reaches_behind_pyflink():
    assert files_with(r"\b_j_|java_gateway|java_utils") == ["operators/bridge.py"]


def test_no_code_asks_which_preset_it_has():
    assert files_with(r"""(==|!=|\bin\b) *\(?["'](paper|default)["']""") == []
