"""Compiles the project's Java at submission, so that users need no JDK and no jar of ours.

Flink's own compiler, Janino, knows no lambdas and ignores generics.
"""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path

from .bridge import compile_java
from .buffer import wire


def sources_in(package: str) -> dict[str, str]:
    """The text of each of its .java files, by name."""
    files = resources.files(package).iterdir()
    return {file.name: file.read_text("utf-8") for file in files if file.name.endswith(".java")}


def operator_sources() -> dict[str, str]:
    """All the Java below this folder, and the constants that it takes from `wire`."""
    return sources_in(__package__) | sources_in(wire.__package__) | {"Wire.java": wire.as_java()}


@cache
def operators_jar() -> Path:
    """It is compiled once for each process."""
    return build_jar("segstream-operators", operator_sources())


def build_jar(name: str, sources: Mapping[str, str]) -> Path:
    """A jar that is kept until exit. Each file is compiled as it is, so traces have its lines."""
    folder = Path(tempfile.mkdtemp(prefix="segstream-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for file, text in sources.items():
        (folder / file).write_text(text, "utf-8")
    compile_java(sorted(folder.glob("*.java")), folder / "classes")
    archive = shutil.make_archive(str(folder / "classes"), "zip", folder / "classes")
    return Path(archive).rename(folder / f"{name}.jar")
