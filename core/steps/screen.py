"""The search for changes in one channel, at every block size, as the stream goes on.

Each test takes the newest blocks of one size. Small blocks show a large change soon, and large
blocks show a small one in the end.
"""

from typing import get_type_hints

import numpy as np
from numpy.typing import NDArray

from ..engine.window import Window
from ..kernels.jit import Floats, Ints, called, kernel
from ..kernels.scratch import scratch_of
from ..samples import STRIDE
from .blocks import MEAN, SPREAD
from .evidence import PARTS, Candidate, Search, space_for, weigh
from .segments import Channel

# The blocks in a test. Sizes are the powers of 4, up to the first whose test spans the window.
_BLOCKS = 256
# The smallest blocks also get a test so short that an earlier pulse cannot hide a step from it.
_SHORT = 64
# A candidate as an element of an array, which a kernel can fill in.
_CANDIDATE = np.dtype([*get_type_hints(Candidate).items()])
_MOST_TESTS = 20  # At one position, in the longest window.


def screen(
    window: Window,
    channel: int,
    boundaries: Ints,
    has_stepped: bool,
    search: Search,
    oldest: int,
    ends: range,
) -> tuple[int, list[Candidate]]:
    """Test after each of the samples ``ends`` that is due, and stop at the first with candidates.

    Returns the position reached, and those. No test takes samples from before ``oldest``. If there
    is only one end, all tests are due.
    """
    first = max(ends.start - window.size, oldest)
    samples = window.samples[channel, first - window.offset : ends.stop - window.offset]
    scratch = scratch_of(2 * len(samples) + space_for(window.size))
    out = np.empty(_MOST_TESTS, _CANDIDATE)
    end, count = _screen(
        samples,
        first,
        *window.filled(),
        channel,
        boundaries,
        has_stepped,
        search,
        ends.start,
        scratch,
        out,
    )
    return end, [Candidate(*one) for one in out[:count].tolist()] if count else []


@kernel
def _screen(
    samples: Floats,
    first: int,
    filled_from: int,
    filled: NDArray[np.bool_],
    number: int,
    boundaries: Ints,
    has_stepped: bool,
    search: Search,
    end: int,
    scratch: Floats,
    candidates: NDArray[np.void],
) -> tuple[int, int]:
    """The samples begin at position ``first``. Returns the end, and the number of candidates."""
    count, until = len(samples), first + len(samples)
    positions, own, space = (
        scratch[:count].view(np.int64),
        scratch[count : 2 * count],
        scratch[2 * count :],
    )
    if filled_from < until and len(filled):
        count = 0
        for position in range(first, until):
            own[count], positions[count] = samples[position - first], position
            count += position < filled_from or not filled[position - filled_from, number]
        samples, positions = own[:count], positions[:count]
    else:
        for slot in range(count):
            positions[slot] = first + slot
    # A test must end after a step has lasted, and before the next one can have.
    interval, found, once = STRIDE // 2, 0, until - end == 1
    while interval > max(search.duration // PARTS, 1):
        interval //= 2
    while end < until and not found:
        end = min((end // interval + 1) * interval, until)
        low, high = np.searchsorted(positions, end - search.window), np.searchsorted(positions, end)
        if high > low:
            channel = Channel(samples[low:high], positions[low:high], boundaries, has_stepped)
            # Only a stream's end falls inside a stride.
            phase = 0 if end == until and (once or end % STRIDE) else end
            found = _tests(channel, phase, interval, search, space, candidates)
    return end, found


@called
def _tests(
    channel: Channel,
    phase: int,
    interval: int,
    search: Search,
    space: Floats,
    candidates: NDArray[np.void],
) -> int:
    """Take the tests whose intervals divide ``phase``, and count their candidates."""
    length = len(channel.samples) - np.searchsorted(channel.positions, channel.boundaries[0])
    # In a long segment, the short test will do every other time.
    young = channel.positions[-1] - channel.boundaries[-1] < _BLOCKS
    short, size, found = max(_SHORT, search.duration * 8 // PARTS), 1, 0
    while size == 1 or phase % max(4 * size, STRIDE) == 0:
        for feature, blocks, wanted in (
            (MEAN, _BLOCKS, search.level and (young or phase % (2 * interval) == 0)),
            (MEAN, short // size, search.level and 0 < short < min(length, _BLOCKS * size)),
            (SPREAD, _BLOCKS, search.scale and size > 1),
        ):
            if wanted:
                one = weigh(channel, feature, size, min(blocks, length // size), search, space)
                if one.evidence:
                    out = candidates[found]
                    out["feature"], out["bend"], out["size"], out["start"] = one[:4]
                    out["position"], out["jump"], out["evidence"] = one[4:]
                    found += 1
        if size > 1 and size * _BLOCKS >= length:
            break
        short, size = short * (short >= _BLOCKS * size), size * 4  # It is taken at one size.
    return found
