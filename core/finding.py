"""What a detector hands to the segmenter."""

from __future__ import annotations

from typing import NamedTuple

from .change_point import Kind


class Finding(NamedTuple):
    """A change, by its index among the samples that were kept."""

    position: int
    kind: Kind
    score: float
    p_value: float
    channels: frozenset[int]
    blur: int = 0  # The change may lie this many samples later.
