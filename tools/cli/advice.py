"""Settings to try on a stream. Where it has no change point, only what has worked is advised."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from ...core import OPTIONS, DetectorSettings
from ...core.change_point import Kind
from ...core.shape.width import SHORTEST
from ...operators.streams.tracker import Tracker
from ..files.block import Block
from ..inference.proposals import Sampling

# A trial takes so many values from a stream's start, summed over its channels.
_MOST_VALUES = 50_000


class Trial:
    """The start of a stream, to see how it is sampled, and to segment it with other settings."""

    def __init__(self, max_gap_ms: int) -> None:
        self._max_gap_ms = max_gap_ms
        self._blocks: list[Block] = []
        self._room = _MOST_VALUES
        self.whole = True
        """Whether it holds all of the stream."""

    def add(self, block: Block) -> None:
        count = self._room // block.samples.shape[1]
        self.whole &= count >= len(block.samples)
        if count:
            times = None if block.times is None else block.times[:count].copy()
            self._blocks.append(replace(block, samples=block.samples[:count].copy(), times=times))
            self._room -= self._blocks[-1].samples.size

    def sampling(self) -> Sampling:
        first = self._blocks[0]
        clocks = [block.times for block in self._blocks if block.times is not None]
        times = np.concatenate(clocks) if len(clocks) == len(self._blocks) else None
        samples = np.concatenate([block.samples for block in self._blocks])
        return Sampling.of(first.stream, first.channels or (first.column,), samples, times)

    def advice(self, detector: DetectorSettings) -> str | None:
        """The flags of the mildest other settings that find a change."""
        for changed in _alternatives(detector):
            tracker = Tracker("", replace(detector, **changed), max_gap_ms=self._max_gap_ms)
            # What a part gives before its end, the whole stream gives too.
            found = any(tracker.extend(block.samples, block.times) for block in self._blocks)
            if found or (self.whole and tracker.finish()):
                return " ".join(
                    f"--{name.replace('_', '-')}{'' if value is True else f' {value:g}'}"
                    for name, value in changed.items()
                )
        return None


def _alternatives(detector: DetectorSettings) -> Iterator[dict[str, Any]]:
    off = [kind for kind in get_args(Kind) if not detector.reports(kind)]
    yield from ({kind: True} for kind in off)
    higher = [value for value in (2, 4) if value > detector.sensitivity]
    yield from ({"sensitivity": value} for value in higher[:1])
    yield {"min_duration": max(detector.min_samples // 3, OPTIONS["min_duration"].minimum)}
    yield {"cycle_edges": True}
    yield {"width": SHORTEST}
    yield from ({"sensitivity": value} for value in higher[1:])
