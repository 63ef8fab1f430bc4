"""A *shelf* keeps the sketch of a chunk from one stride to the next, within one call from Python.

Shelves are scratch. Each begins with a *label*, which says what its sketch shows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...kernels.jit import Floats, inline, kernel
from .sketch import CHUNK, Extent, Frame, Sketch, draw, extent_of, old_frame, sketch_length

# A sketch whose frame is this much wider than it need be is drawn again, with less error.
_SLACK = 1.25
_LABEL = 8  # Floats, which fill a cache line.


@kernel
def shelf_length(width: int) -> int:
    """The floats in a label and a sketch."""
    return _LABEL + sketch_length(width)


@inline
def shelf_for(shelves: Floats, samples: Floats, row: int, width: int) -> tuple[Floats, Floats]:
    """The label and the space of a row's chunk. Chunks take the shelves in turn."""
    length = shelf_length(width)
    chunk = np.int64(samples.ctypes.data) // (8 * CHUNK) + row // CHUNK
    shelf = shelves[chunk % (len(shelves) // length) * length :]
    return shelf[:_LABEL], shelf[_LABEL:length]


@inline
def provide(
    sketch: Sketch,
    label: Floats,
    samples: Floats,
    flat: NDArray[np.bool_],
    new: Extent,
    similarity: int,
) -> Frame:
    """Draw a chunk, unless its shelf has it in a frame that suits the new rows. Returns that."""
    address, size = float(samples.ctypes.data), len(samples) * 16 + sketch.samples.itemsize
    known = label[0] == address and label[1] == size
    own = Extent(label[2], label[3]) if known else extent_of(samples)
    needed, frame = old_frame(own, new, similarity), Frame(label[4], label[5])
    covered = abs(needed.centre - frame.centre) + needed.reach <= frame.reach
    if known and covered and frame.reach <= _SLACK * needed.reach:
        return frame
    draw(sketch, samples, flat, needed, similarity)
    label[0], label[1], label[2], label[3] = address, size, own.low, own.high
    label[4], label[5] = needed
    return needed
