"""The examples in docstrings.

pytest's own collector would import core/ as `core`, where imports between the packages fail.
"""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
MODULES = [
    ".".join(["segstream", *file.relative_to(ROOT).with_suffix("").parts]).removesuffix(".__init__")
    for package in ("core", "operators", "job", "tools")
    for file in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_give_what_they_show(name):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(import_module(name), optionflags=flags)

    assert attempted
    assert not failed
