"""The scan of one stream, with its channels shared out over several threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from ..kernels.jit import Floats
from ..samples import STRIDE
from .scan import ScanContext, add_rows, scan, scratch_for, update_evidence

# With fewer rows a thread than this, handing a stride over costs more than it saves.
_ROWS_PER_THREAD = 24_000


def scan_in_threads(
    context: ScanContext,
    seen: int,
    until: int,
    threads: int,
    update: Callable[[ScanContext, Floats, int], bool] | None = None,
) -> tuple[int, bool]:
    """The kernel ``scan``, on as many of the threads as pay.

    If ``update`` is given, it takes the place of ``update_evidence``.
    """
    knn, config, offset, _, scan_state = context
    state, channels = scan_state[0], len(knn.samples)
    threads = min(threads, channels)
    if (state["stop"] - state["start"]) * channels < threads * _ROWS_PER_THREAD:
        threads = 1
    if threads < 2 and not update:
        scratch = scratch_for(config, config.span * channels if until - seen > STRIDE else 0)
        return scan(context, scratch, seen, until)
    own, *others = pairwise(channels * share // threads for share in range(threads + 1))

    def add(share: tuple[int, int], start: int, first: int, stop: int) -> None:
        slots = start - offset, first - offset, stop - offset
        add_rows(knn, config, *share, *slots, scratch_for(config))

    with ThreadPoolExecutor(len(others) or 1) as pool:
        while seen < until:
            seen = min((seen // STRIDE + 1) * STRIDE, until)
            rows = int(state["start"]), int(state["stop"]), seen - config.width + 1
            if rows[2] <= rows[1]:
                continue
            tasks = [pool.submit(add, share, *rows) for share in others]
            add(own, *rows)
            for task in tasks:
                task.result()
            if (update or update_evidence)(context, scratch_for(config), seen):
                return seen, True
    return seen, False
