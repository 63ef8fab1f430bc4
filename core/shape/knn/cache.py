"""Keeps each chunk's rounded copy from one stride to the next, within one call from Python.

The cache lies in scratch. Each entry is a key, which says what its copy shows, and then the copy.
"""

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, inline, kernel
from .rounded import CHUNK, Extent, RowCopy, Scaling, copy_length, extent_of, old_scaling, prepare

# A copy whose scaling is this much wider than it need be is made again, with less error.
_SLACK = 1.25
_KEY = 8  # Floats, which fill a cache line.


@kernel
def entry_length(width: int) -> int:
    """The floats in a key and a copy."""
    return _KEY + copy_length(width)


@inline
def entry_for(cache: Floats, samples: Floats, row: int, width: int) -> tuple[Floats, Floats]:
    """The key and the space of a row's chunk. Chunks take the entries in turn."""
    length = entry_length(width)
    chunk = np.int64(samples.ctypes.data) // (8 * CHUNK) + row // CHUNK
    entry = cache[chunk % (len(cache) // length) * length :]
    return entry[:_KEY], entry[_KEY:length]


@inline
def cached_copy(
    copy: RowCopy,
    key: Floats,
    samples: Floats,
    flat: NDArray[np.bool_],
    new: Extent,
    similarity: int,
) -> Scaling:
    """Prepare a chunk's copy, unless the cached one suits the new rows. Returns its scaling."""
    address, size = float(samples.ctypes.data), len(samples) * 16 + copy.samples.itemsize
    known = key[0] == address and key[1] == size
    own = Extent(key[2], key[3]) if known else extent_of(samples)
    needed, scaling = old_scaling(own, new, similarity), Scaling(key[4], key[5])
    covered = abs(needed.centre - scaling.centre) + needed.reach <= scaling.reach
    if known and covered and scaling.reach <= _SLACK * needed.reach:
        return scaling
    prepare(copy, samples, flat, needed, similarity)
    key[0], key[1], key[2], key[3] = address, size, own.low, own.high
    key[4], key[5] = needed
    return needed
