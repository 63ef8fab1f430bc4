"""claspy's speed, the yardstick of the speed benchmarks."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from .data import steady_signal
from .peers.client import Peers
from .peers.detectors import WINDOW, Samples

STEADY_SAMPLES = 2 * WINDOW
"""How much of the steady signal claspy is timed on, once its window is full."""
_NO_WIDTH = 0  # claspy learns its own.


@contextmanager
def claspy_timer() -> Iterator[Callable[[Samples], float]]:
    """Gives the seconds that claspy takes for a series on one core, with its kernels compiled."""
    signal = steady_signal(3000)
    signal[1500:] **= 2  # A change, so that the code that reports one is compiled too.
    with closing(Peers()) as peers:
        peers.run("claspy", signal, _NO_WIDTH)
        yield lambda samples: peers.run("claspy", samples, _NO_WIDTH).seconds


def claspy_steady_rate() -> float:
    """Samples a second on the steady signal, counted from when the window is full."""
    signal = steady_signal(WINDOW + STEADY_SAMPLES)
    with claspy_timer() as seconds:
        filling = seconds(signal[:WINDOW])
        return STEADY_SAMPLES / (seconds(signal) - filling)
