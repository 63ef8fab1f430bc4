"""How kernels are compiled."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _sources(folder: Any) -> Iterator[bytes]:
    for path in sorted(folder.iterdir(), key=str):
        if path.name.endswith(".py"):
            yield path.read_bytes()
        elif path.is_dir() and path.name != "__pycache__":
            yield from _sources(path)


# No fastmath: every operation rounds as IEEE 754 says, so results do not depend on the vector
# width of the machine. No runtime: a kernel that allocated would fail to compile, and none pays
# for reference counts.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
# numba only notices a change to a kernel's own file, and not to the files that it calls. So the
# cache's key holds a checksum of all of core; otherwise an upgrade could run stale machine code.
_VERSION = zlib.crc32(b"".join(_sources(files(__package__.rpartition(".")[0]))))


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable, or the package is in a zip file.
        compiled = numba.njit(**_OPTIONS)(function)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a function that only kernels call, into its callers."""
    private: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, **private, **_OPTIONS)(function))
