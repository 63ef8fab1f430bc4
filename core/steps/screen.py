"""The search for abrupt changes, at every block size, as the stream goes on.

Each test fits the newest blocks of one size. Small blocks show a large change soon, and large
blocks show a small one in the end. A change that beats the other models there is a candidate.
"""

from typing import NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from ..engine.window import Window
from ..kernels.jit import Floats, Ints, inline, kernel
from ..kernels.vectors import LANES
from ..samples import FLAT, STRIDE
from .blocks import MEAN, SPREAD, despike, measure, remove_levels
from .fit import BEND, CURVE, MOST_VALUES, STEP, WORK, best_fits, cost, remove_line, subtract

# The blocks in a test. Sizes are the powers of 4, up to the first whose test spans the window.
_BLOCKS = MOST_VALUES
# The fewest blocks on each side of a step, but for single samples. A bend needs three times that.
_SIDE = 12
_SMALLEST_FOR_SPREAD = 16
# A change must cost less than wandering by the least evidence. It must also beat a smooth curve,
# and a step a bend or a bend a step, by these shares of that.
_OVER_CURVE, _OVER_OTHER = 0.7, 0.3
# The working space of a test: three rows of blocks, and that of the fit.
_TEST_WORK = 3 * _BLOCKS + WORK


class Candidate(NamedTuple):
    """A step or a bend in one channel."""

    channel: int
    feature: int
    model: int
    size: int  # Of the blocks that showed it.
    start: int  # The first position that was fitted.
    position: int
    effect: float  # A step's height, or the change of slope from block to block.
    evidence: float  # How much less the change costs than wandering.


# A candidate as an element of an array, which a kernel can fill in.
_CANDIDATE = np.dtype([*get_type_hints(Candidate).items()])


class Search(NamedTuple):
    """What the screen looks for."""

    window: int
    level: bool
    scale: bool
    trend: bool
    duration: int  # The fewest samples on each side of a step.
    bend_duration: int  # And of a bend.
    evidence: float  # The least of a candidate.


def screen(
    window: Window, boundaries: list[int], search: Search, end: int, until: int
) -> tuple[int, list[Candidate]]:
    """Test on from ``end``, up to the first position with candidates. Returns it, and them.

    The last of the boundaries is the current segment's start.
    """
    starts = np.array(boundaries, np.int64)
    scratch = np.empty(_TEST_WORK + window.size + 2 * LANES)  # The rest is for despiked samples.
    out = np.empty(16 * window.channels, _CANDIDATE)  # Enough for every test at one position.
    end, count = _screen(window.samples, window.offset, starts, search, scratch, out, end, until)
    return end, [Candidate(*one) for one in out[:count].tolist()] if count else []


@kernel
def _screen(
    samples: Floats,
    offset: int,
    boundaries: Ints,
    search: Search,
    scratch: Floats,
    candidates: NDArray[np.void],
    end: int,
    until: int,
) -> tuple[int, int]:
    """The samples begin at position ``offset``. Returns the end, and the number of candidates."""
    scratch = scratch[-np.int64(scratch.ctypes.data) % 64 // 8 :]  # Aligned vectors are quicker.
    # A test must end after a step has lasted, and before the next one can have.
    interval, raised = STRIDE // 2, 0
    while interval > max(search.duration // 3, 1):
        interval //= 2
    while end < until and not raised:
        end = min((end // interval + 1) * interval, until)
        last = end == until and end % STRIDE > 0  # Only a stream's end falls inside a stride.
        length, size = min(end - boundaries[0], search.window), 1
        while length > 0 and (size == 1 or last or end % max(4 * size, STRIDE) == 0):
            stop, blocks = end - offset, min(_BLOCKS, length // size)
            if end % (2 * interval) and not last and end - boundaries[-1] > _BLOCKS:
                # The short test will do every other time in a long segment.
                blocks = min(blocks, _short_test(search, 1))
            for channel in range(len(samples)):
                recent = samples[channel, stop - blocks * size : stop]
                found = _tests(recent, end, size, boundaries, search, scratch, candidates[raised:])
                for slot in range(raised, raised + found):
                    candidates[slot]["channel"] = channel
                raised += found
            if size * _BLOCKS >= length:
                break
            size *= 4
    return end, raised


@inline
def _tests(
    samples: Floats,
    end: int,
    size: int,
    boundaries: Ints,
    search: Search,
    scratch: Floats,
    candidates: NDArray[np.void],
) -> int:
    """Take the tests of one size at the samples before ``end``, and count their candidates."""
    clean, raised = scratch[_TEST_WORK : _TEST_WORK + len(samples)], 0
    despike(samples, clean)
    short = _short_test(search, size)
    smallest = size == 1 or _short_test(search, size // 4) >= _BLOCKS
    for feature, length, wanted in (
        (MEAN, len(clean), search.level),
        (MEAN, short * size, search.level and smallest and short * size < len(clean)),
        (SPREAD, len(clean), search.scale and size >= _SMALLEST_FOR_SPREAD),
    ):
        if wanted:
            candidate = candidates[raised]
            candidate["feature"], candidate["size"] = feature, size
            newest = clean[len(clean) - length :]
            raised += _test(newest, end, boundaries, search, scratch, candidate)
    return raised


@inline
def _short_test(search: Search, size: int) -> int:
    """The blocks of an extra test, so short that an earlier pulse cannot hide a step from it."""
    return max(search.duration * 8 // 3 // size, 64)


@inline
def _test(
    clean: Floats, end: int, boundaries: Ints, search: Search, work: Floats, candidate: np.void
) -> bool:
    """Fit the blocks of some despiked samples, and complete the candidate if there is one."""
    size, feature = candidate["size"], candidate["feature"]
    count, first = len(clean) // size, end - len(clean)
    side = max(-(-search.duration // size), _SIDE if size > 1 else 0)
    if min(count, (end - boundaries[-1]) // size) < 2 * side:
        return False
    # Earlier segments only add to what is known about the noise.
    values, spare = work[:count], work[_BLOCKS:]
    measure(clean, size, feature, spare, values)
    start = remove_levels(values, boundaries, first, size)
    length, sloped = count - start, feature == MEAN
    fitted, segment, residuals = values[start:], spare[:length], spare[_BLOCKS : _BLOCKS + length]
    remove_line(fitted, sloped, residuals)
    rounding = count * (FLAT * (clean[count * size - 1] if sloped else 1e6)) ** 2 + 1e-290
    best, other, squares = best_fits(residuals, sloped, work[3 * _BLOCKS :])
    # A quick way out, for values that are little but noise.
    if squares < 100 * rounding or best.gain * count < search.evidence / 2 * (squares - best.gain):
        return False

    if best.model == BEND:
        side = max(-(-search.bend_duration // size), 3 * _SIDE)
    wanted = search.trend or best.model == STEP
    # A boundary was placed to within a few samples, so a side that begins at one may seem short.
    slack = search.duration // 3 // size if first <= boundaries[-1] else 0
    if not wanted or length - best.place < side or best.place < side - slack:
        return False
    if best.model == STEP and not _lasts(fitted, best.place, best.sign):
        return False
    remove_line(fitted, best.model == BEND, segment)
    effect = subtract(residuals, best.model, best.place, sloped, fitted)
    own = cost(values, rounding)
    if sloped:
        for model, place, share in (
            (other.model, other.place, _OVER_OTHER),
            (CURVE, 0, _OVER_CURVE),
        ):
            subtract(residuals, model, place, sloped, fitted)
            if cost(values, rounding) - own < share * search.evidence:
                return False
    for block in range(length):
        fitted[block] = segment[block]
    evidence = cost(values, rounding) - own
    candidate["model"], candidate["effect"], candidate["evidence"] = best.model, effect, evidence
    candidate["start"] = first + start * size
    candidate["position"] = first + (start + best.place) * size
    return evidence >= search.evidence


@inline
def _lasts(values: Floats, place: int, effect: float) -> bool:
    """Whether every quarter of either side of a step lies nearer to its own level."""
    reach = min(place, len(values) - place)
    before, after = values[place - reach : place], values[place:]
    low, high = before.sum() / reach, after[:reach].sum() / reach
    if (high - low) * effect <= 0:
        return False
    for side, sign in ((before, -effect), (after, effect)):
        for quarter in range(4):
            part = side[len(side) * quarter // 4 : -(-len(side) * (quarter + 1) // 4)]
            if (part.sum() / len(part) - (low + high) / 2) * sign < 0:
                return False
    return True
