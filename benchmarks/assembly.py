"""Read the compiled sweep's x86-64 assembly. Exits with 1 unless it is vectorised."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from typing import Any, NamedTuple

from segstream.core import OPTIONS, warm_kernels
from segstream.core.shape.scan import scan

from . import CHECKOUT
from .figures import Figure, compare

_LABEL = re.compile(r"^\.?LBB\w+:", re.MULTILINE)
_ARITHMETIC = re.compile(r"\tv?(?:mul|add|sub|min|max|fn?m(?:add|sub)\d+)([ps])[sd]\s.*%([xyz]mm)")
_MULTIPLIES = re.compile(r"\tv?mulp[sd]\s")
_COMPARES = re.compile(r"\tv?cmp\w*p[sd]\s")
_READS_MASK = re.compile(r"\t(?:kmov[bwdq]\s+%k\d, %[er]|kortest|vtestp[sd]|v?ptest|v?p?movmsk)")


class Compiled(NamedTuple):
    listing: str
    """The assembly of the kernel that calls the sweep, which includes it."""
    seconds: float
    """The time that all kernels took to compile."""


def compile_afresh() -> Compiled:
    """Use a new process and an empty cache: code loaded from numba's cache has no listing."""
    with tempfile.TemporaryDirectory() as cache:
        output = subprocess.check_output(
            [sys.executable, "-c", "from benchmarks.assembly import _compile; _compile()"],
            cwd=CHECKOUT,
            env=os.environ | {"NUMBA_CACHE_DIR": cache},
        )
    return Compiled(*json.loads(output))


def _compile() -> None:
    started = time.perf_counter()
    warm_kernels()
    seconds = time.perf_counter() - started
    kernel: Any = scan
    print(json.dumps(Compiled(kernel.inspect_asm(kernel.signatures[0]), seconds)))


def sweeps(listing: str) -> list[Counter[str]]:
    """Count the arithmetic of each vectorised sweep by register: xmm, ymm, zmm or scalar.

    A sweep is a basic block that multiplies vectors, compares them, and reads their mask.
    """
    return [
        Counter(size if form == "p" else "scalar" for form, size in _ARITHMETIC.findall(block))
        for block in _LABEL.split(listing)
        if all(mark.search(block) for mark in (_MULTIPLIES, _COMPARES, _READS_MASK))
    ]


def vectorised(listing: str) -> Figure:
    """Each similarity should have a sweep in float32 and one in float64, both mostly on vectors."""
    found = [one for one in sweeps(listing) if 2 * one["scalar"] < one.total()]
    counts = sum(found, Counter[str]()).most_common()
    print("\nThe sweeps' arithmetic:", ", ".join(f"{n} {kind}" for kind, n in counts) or "none")
    # A compiler may copy a loop, which is no gain.
    needed = 2 * len(OPTIONS["similarity"].choices)
    return Figure("Vectorised sweeps", min(len(found), needed), "higher")


def figures() -> list[Figure]:
    compiled = compile_afresh()
    first = Figure("Compiling the kernels, once for each installation, s", compiled.seconds)
    if platform.machine() != "x86_64":
        print("\nThe assembly is not read, since only x86-64 is understood.")
        return [first]
    return [first, vectorised(compiled.listing)]


if __name__ == "__main__":
    sys.exit(compare("speed", figures()))
