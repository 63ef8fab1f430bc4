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
from .report import Check, summary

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

    A sweep is a basic block that multiplies vectors, compares them, and reads the mask of hits.
    """
    return [
        Counter(size if form == "p" else "scalar" for form, size in _ARITHMETIC.findall(block))
        for block in _LABEL.split(listing)
        if all(mark.search(block) for mark in (_MULTIPLIES, _COMPARES, _READS_MASK))
    ]


def vectorised(listing: str) -> Check:
    """Each similarity must have a sweep in float32 and one in float64, both mostly on vectors."""
    found = [one for one in sweeps(listing) if 2 * one["scalar"] < one.total()]
    needed = 2 * len(OPTIONS["similarity"].choices)
    counts = sum(found, Counter[str]()).most_common()
    detail = ", ".join(f"{number} {kind}" for kind, number in counts) or "none"
    result = f"{len(found)} ({detail})"
    return Check(
        "Vectorised sweeps (arithmetic instructions)", result, str(needed), len(found) >= needed
    )


def checks() -> list[Check]:
    compiled = compile_afresh()
    first = Check("Compiling the kernels, once for each installation", f"{compiled.seconds:.0f} s")
    if platform.machine() != "x86_64":
        return [first, Check("Vectorised sweeps", "not read: only x86-64 is understood")]
    return [first, vectorised(compiled.listing)]


if __name__ == "__main__":
    sys.exit(0 if summary("The compiled kernels", checks()) else 1)
