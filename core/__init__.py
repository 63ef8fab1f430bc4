"""Streaming time series segmentation, with no Flink or Kafka.

The files here are the public face. A `segmenter` takes `samples`, and gives each `change_point`.
Its `settings` are each an `option`, on top of one of the `presets`, and `snapshot` is its bytes.
`metrics` scores the result, and a mistake raises one of the `errors`.

Behind it, the `flow` leads samples through `timing/`, which has all that concerns their times. Then
`seasons/` compares a stream with its own days and weeks, and `engine/` runs the `detectors`, which
are `shape/`, `steps/` and `relations/`, and has `states/` name the segments. `kernels/` compiles
their inner loops, and `stored` carries the state of each part to and from the bytes.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .change_point import Baseline, ChangePoint, Profile, Segment, StateGuess
from .errors import SampleError, SettingsError, StateError
from .metrics import covering
from .option import Option
from .settings import MAX_CHANNELS, MAX_WINDOW, OPTIONS, DetectorSettings

if TYPE_CHECKING:
    from .segmenter import Segmenter, find_states, segment, warm_kernels
else:

    def __getattr__(name: str) -> object:
        # Importing numba takes half a second, which a program that only reads settings can save.
        if name in __all__:
            return getattr(import_module(".segmenter", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "MAX_CHANNELS",
    "MAX_WINDOW",
    "OPTIONS",
    "Baseline",
    "ChangePoint",
    "DetectorSettings",
    "Option",
    "Profile",
    "SampleError",
    "Segment",
    "Segmenter",
    "SettingsError",
    "StateError",
    "StateGuess",
    "covering",
    "find_states",
    "segment",
    "warm_kernels",
]
