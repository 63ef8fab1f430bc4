"""State on its way to or from the segmenter's bytes, and the means to check it.

Kernels check no bounds, so whoever loads an index checks it.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


class Stored(NamedTuple):
    """The engine's parts, each detector and the labeller have names of their own in both."""

    header: dict[str, Any]  # What JSON can hold.
    arrays: Arrays


def are_counts(*values: object) -> bool:
    """Whether all are whole numbers from 0 up, which a kernel can add without overflow."""
    return all(type(value) is int and 0 <= value < 2**62 for value in values)


def are_times(*values: object) -> bool:
    """Whether all are whole numbers that an int64 holds."""
    return all(type(value) is int and -(2**63) <= value < 2**63 for value in values)


def require(condition: object, fault: str) -> None:
    """Refuse the state, unless the condition holds."""
    if not condition:
        raise ValueError(fault)
