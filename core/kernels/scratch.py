"""Working space for kernels. Each thread has one, which all its streams share."""

import threading

import numpy as np

from .jit import Floats

_CACHE_LINE = 64


class _PerThread(threading.local):
    floats: Floats = np.zeros(0)


_own = _PerThread()


def scratch_of(length: int) -> Floats:
    """So many floats, from the start of a cache line. Any other kernel overwrites them."""
    if len(_own.floats) < length:
        floats = np.zeros(length + _CACHE_LINE // 8)
        _own.floats = floats[-floats.ctypes.data % _CACHE_LINE // 8 :]
    return _own.floats[:length]
