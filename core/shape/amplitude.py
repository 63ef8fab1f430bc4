"""Whether a change that the k-NN found is one of shape, or only of amplitude."""

import numpy as np

from ..engine.window import Window
from ..kernels.jit import Floats
from ..presets import Preset
from ..settings import DetectorSettings
from .neighbourhood import Neighbourhood
from .rules import config_of

# Spreads that differ by less than this factor count as the same.
_SAME_SPREAD = 1.2
# A spread that changes by this factor is a plain change of scale.
_PLAIN_SCALE = 2.0
# Correlation sees a change if it separates the sides this well.
_SEPARATED = 0.3
# Widths on each side that are compared.
_REACH = 40


def is_change_of_scale(
    before: Floats, after: Floats, width: int, preset: Preset, reported: bool
) -> bool:
    """Whether one channel's spread changed while correlation, which ignores it, sees nothing.

    If changes of scale are ``reported``, a large one is the news whatever else has changed.
    """
    length = min(len(before), len(after), _REACH * width)
    before, after = before[-length:], after[:length]
    smaller, larger = sorted([before.std(), after.std()])
    if larger <= _SAME_SPREAD * smaller:
        return False
    if reported and larger > _PLAIN_SCALE * smaller:
        return True
    settings = DetectorSettings(similarity="pearson", window=max(2 * length, 110))
    window = Window(1, settings.window)
    window.append(np.concatenate([before[:1], before, after])[:, None])
    near = Neighbourhood(window, config_of(settings, preset, width))
    n_rows = max(2 * length - width + 1, 0)
    near.search(0, n_rows)
    return bool(near.separations(0, length, n_rows)[0] < _SEPARATED)
