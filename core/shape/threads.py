"""The scan of one stream, with its channels shared out over several threads."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from ..engine.window import STRIDE
from ..kernels.jit import Floats
from .knn import Knn, with_own_scratch
from .rules import Criteria
from .scan import Ledger, Placement, add_rows, judge, scan
from .votes import Geometry

# With fewer rows a thread than this, handing a stride over costs more than it saves.
_ROWS_PER_THREAD = 24_000


def scan_in_threads(
    knn: Knn,
    geometry: Geometry,
    placement: Placement,
    criteria: Criteria,
    ledgers: Ledger,
    scratch: Floats,
    seen: int,
    until: int,
    threads: int,
) -> tuple[int, bool]:
    """The kernel ``scan``, on as many of the threads as pay."""
    ledger, channels = ledgers[0], placement.channels
    threads = min(threads, channels)
    if threads < 2 or (ledger["stop"] - ledger["start"]) * channels < threads * _ROWS_PER_THREAD:
        return scan(knn, geometry, placement, criteria, ledgers, scratch, seen, until)
    own, *others = pairwise(channels * share // threads for share in range(threads + 1))
    shares = [(with_own_scratch(knn), geometry, placement, *share) for share in others]
    with ThreadPoolExecutor(len(others)) as pool:
        while seen < until:
            seen = min((seen // STRIDE + 1) * STRIDE, until)
            rows = int(ledger["start"]), int(ledger["stop"]), seen - geometry.width + 1
            tasks = [pool.submit(add_rows, *share, *rows) for share in shares]
            add_rows(knn, geometry, placement, *own, *rows)
            for task in tasks:
                task.result()
            if judge(knn.votes, geometry, placement, criteria, ledgers, scratch, seen):
                return seen, True
    return seen, False
