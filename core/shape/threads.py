"""The scan of one stream, with its channels shared out over several threads."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from ..engine.window import STRIDE
from .knn.lists import Knn
from .rules import Criteria
from .scan import Ledger, add_rows, judge, scan, scratch_for
from .votes import Geometry

# With fewer rows a thread than this, handing a stride over costs more than it saves.
_ROWS_PER_THREAD = 24_000


def scan_in_threads(
    knn: Knn,
    geometry: Geometry,
    offset: int,
    criteria: Criteria,
    ledgers: Ledger,
    seen: int,
    until: int,
    threads: int,
) -> tuple[int, bool]:
    """The kernel ``scan``, on as many of the threads as pay."""
    ledger, channels = ledgers[0], len(knn.samples)
    threads = min(threads, channels)
    if threads < 2 or (ledger["stop"] - ledger["start"]) * channels < threads * _ROWS_PER_THREAD:
        scratch = scratch_for(geometry, geometry.span * channels if until - seen > STRIDE else 0)
        return scan(knn, geometry, offset, criteria, ledgers, scratch, seen, until)
    own, *others = pairwise(channels * share // threads for share in range(threads + 1))

    def add(share: tuple[int, int], start: int, first: int, stop: int) -> None:
        slots = start - offset, first - offset, stop - offset
        add_rows(knn, geometry, *share, *slots, scratch_for(geometry))

    with ThreadPoolExecutor(len(others)) as pool:
        while seen < until:
            seen = min((seen // STRIDE + 1) * STRIDE, until)
            rows = int(ledger["start"]), int(ledger["stop"]), seen - geometry.width + 1
            tasks = [pool.submit(add, share, *rows) for share in others]
            add(own, *rows)
            for task in tasks:
                task.result()
            if judge(knn.votes, geometry, offset, criteria, ledgers, scratch_for(geometry), seen):
                return seen, True
    return seen, False
