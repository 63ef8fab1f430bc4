"""Whether a change that the k-NN found is one of shape, or only of amplitude."""

from __future__ import annotations

import numpy as np

from .history import History
from .jit import Floats
from .settings import DetectorSettings
from .shape import ShapeDetector
from .steps import LEAST_SCALE

# Spreads that differ by less than this factor count as the same.
_SAME_SPREAD = 1.2
# Correlation sees a change if it separates the sides this well.
_SEPARATED = 0.3
# Widths on each side that are compared.
_REACH = 40


def is_change_of_scale(before: Floats, after: Floats, width: int, reported: bool) -> bool:
    """Whether one channel's spread changed while correlation, which ignores it, sees nothing.

    If changes of scale are ``reported``, a large one is the news whatever else has changed.
    """
    length = min(len(before), len(after), _REACH * width)
    before, after = before[-length:], after[:length]
    smaller, larger = sorted([before.std(), after.std()])
    if larger <= _SAME_SPREAD * smaller:
        return False
    if reported and larger > LEAST_SCALE * smaller:
        return True
    settings = DetectorSettings(similarity="pearson", window=max(2 * length, 110))
    history = History(1, settings.window, offset=-1)
    history.append(np.concatenate([before[:1], before, after])[:, None])
    detector = ShapeDetector(history, settings, width, start=0)
    detector.restart(0, 2 * length)
    return bool(detector.separations(0, length, detector.rows[1])[0] < _SEPARATED)
