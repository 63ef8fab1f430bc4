"""How kernels are compiled."""

import pickle
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.resources import files
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]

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
_PRIVATE: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# numba only notices a change to a kernel's own file, and not to the files that it calls. So the
# cache's key holds a checksum of all of core; otherwise an upgrade could run stale machine code.
_VERSION = zlib.crc32(b"".join(_sources(files(__package__.rpartition(".")[0]))))
# A folder that cannot be written, a full disk, or a file that was cut short.
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


class _OptionalCache(FunctionCache):
    """numba's cache, whose faults cost a compilation and not the call.

    numba itself only looks for a writable folder at import, and for a zip file not at all.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        except _CACHE_FAULTS:
            # An empty index can take the new entry, where a damaged one cannot.
            with suppress(OSError):
                self.flush()  # type: ignore[no-untyped-call]
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache it on disk where that is possible."""
    function.__qualname__ += f"_{_VERSION:08x}"
    compiled = numba.njit(**_OPTIONS)(function)
    # `cache=True` does the same with numba's own class. Either fails if it finds no folder.
    with suppress(RuntimeError, ValueError, OSError):
        compiled._cache = _OptionalCache(function)  # type: ignore[no-untyped-call]
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a function that only kernels call, into its callers."""
    return cast(_Function, numba.njit(forceinline=True, **_PRIVATE, **_OPTIONS)(function))


def called(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that is too long to copy into each."""
    return cast(_Function, numba.njit(**_PRIVATE, **_OPTIONS)(function))
