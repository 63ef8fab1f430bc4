"""The public face of the algorithm."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from .change_point import Baseline, ChangePoint, Profile, Segment, StateGuess, empty_profile
from .detectors import DETECTORS
from .engine.engine import Engine
from .engine.gaps import Gaps
from .errors import SettingsError
from .kernels.jit import Floats
from .samples import as_samples
from .settings import DetectorSettings
from .snapshot import dump, restore
from .states.fragments import mismatch
from .states.labeller import Labeller
from .states.prototype import prototype_of
from .states.segments import list_segments

# Stored rows and neighbours only make sense under the values that these had.
_STRUCTURAL = ("window", "warmup", "width", "similarity", "k")
_DEFAULTS = DetectorSettings()
_NUMBERS = (float, np.float32, np.integer)
# Bounds the temporary arrays of one call.
_MOST_AT_ONCE = 65_536
# The bytes of Python's own objects, as measured: for any segmenter, and for a sample that waits.
_OVERHEAD, _PER_WAITING = 1500, 32


class Segmenter:
    """Finds the change points of one stream as its samples arrive.

    It implements ClaSS: Ermshaus, Schäfer and Leser, "Raising the ClaSS of Streaming Time Series
    Segmentation", PVLDB 17(8), 2024. The change points depend on the samples and the settings
    alone, never on how many samples come at once. One segmenter is for one thread at a time.

    Args:
        settings: A complete set of settings, or leave it out and give some by name.
        threads: How many cores the channels of the stream may use. It changes no result.
        **overrides: Any fields of :class:`DetectorSettings`, such as ``preset`` and ``window``.

    >>> noise = np.random.default_rng(0).normal(size=6000)
    >>> noise[3000:] += 5
    >>> segmenter = Segmenter(window=2000)
    >>> [(change.index, change.kind) for change in segmenter.extend(noise)]
    [(3000, 'level')]
    """

    def __init__(
        self, settings: DetectorSettings | None = None, /, *, threads: int = 1, **overrides: object
    ) -> None:
        if settings is None:
            settings = DetectorSettings.of(**overrides) if overrides else _DEFAULTS
        elif not isinstance(settings, DetectorSettings):
            raise SettingsError(f"give settings by name, as in preset='paper', not as {settings!r}")
        elif overrides:
            settings = DetectorSettings.of(**(settings.overrides() | overrides))
        self._settings = settings
        self._engine: Engine | None = None  # That of the newest run.
        self._labeller = Labeller()
        self.threads = threads
        self._on_state: Callable[[StateGuess], None] | None = None
        self._on_profile: Callable[[Profile], None] | None = None
        self._on_baseline: Callable[[Baseline], None] | None = None
        # Single samples wait here, as long as they are too few for a report.
        self._waiting: list[float] = []
        self._most_waiting = 0

    def update(self, sample: ArrayLike | None) -> list[ChangePoint]:
        """Take one sample: a number, or one per channel. NaN, infinity and None are missing."""
        plain = isinstance(sample, _NUMBERS) or (type(sample) is int and abs(sample) < 2**63)
        if plain and len(self._waiting) < self._most_waiting:
            self._waiting.append(float(sample))  # type: ignore[arg-type]
            return []
        return self.extend([sample])  # type: ignore[arg-type]

    def extend(self, samples: ArrayLike) -> list[ChangePoint]:
        """Take samples of shape (n,) or (n, channels): a list, an array or a pandas object."""
        values = as_samples(samples, self.n_channels)
        if not len(values):
            return []
        if self._waiting:
            values = np.concatenate([np.array(self._waiting)[:, None], values])
            self._waiting = []
        found = self._take(values)
        one_channel = values.shape[1] == 1
        self._most_waiting = self._engine.until_report - 1 if self._engine and one_channel else 0
        return found

    def finish(self) -> list[ChangePoint]:
        """End the stream, even in its warm-up. Any later samples begin a new warm-up."""
        self._flush()
        return self._prepared(self._engine).finish() if self._engine else []

    def profile(self) -> Profile:
        """The score profile since the last change point, as of the last full stride."""
        return self._engine.profile() if self._engine else empty_profile()

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned and checksummed format."""
        self._flush()
        return dump(self._settings, self._engine, self._labeller)

    @classmethod
    def from_bytes(cls, data: bytes) -> Segmenter:
        """Continue exactly where :meth:`to_bytes` was called, or raise ``StateError``."""
        settings, engine, labeller = restore(data)
        segmenter = cls(settings)
        segmenter._engine, segmenter._labeller = engine, labeller
        return segmenter

    def successor(self, settings: DetectorSettings) -> Segmenter:
        """A new segmenter that knows this one's states. This one must take no more samples."""
        segmenter = Segmenter(settings, threads=self._threads)
        segmenter._labeller = self._labeller
        self._labeller.reconfigure(settings)
        return segmenter

    def reconfigure(self, settings: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings to the running stream, and name those that had to stay as they were.

        The window, warm-up, width, similarity and k stay. With another preset, all stay.
        """
        self._flush()
        engine, old = self._engine, asdict(self._settings)
        if engine is None or not engine.running:
            self._settings = settings
            self._engine = engine and self._next_engine(engine.gaps.channels)
            self._labeller.reconfigure(settings)
            return ()
        fixed = _STRUCTURAL if settings.preset == old["preset"] else tuple(old)
        self._settings = replace(settings, **{name: old[name] for name in fixed})
        engine.reconfigure(self._settings)
        self._labeller.reconfigure(self._settings)
        return tuple(name for name in fixed if getattr(settings, name) != old[name])

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force."""
        return self._settings

    @property
    def n_samples(self) -> int:
        """How many samples were taken, missing ones included."""
        return self._engine.gaps.next_index + len(self._waiting) if self._engine else 0

    @property
    def n_channels(self) -> int | None:
        """The number of channels, which the first sample fixes."""
        return self._engine.gaps.channels if self._engine else None

    @property
    def width(self) -> int | None:
        """The width in use, or ``None`` in a warm-up."""
        return self._engine.progress.width if self._engine else None

    @property
    def warming_up(self) -> bool:
        """Whether samples are still being collected. Changes among them are reported after."""
        return self.width is None

    @property
    def state(self) -> int | None:
        """The best guess at the running segment's state, or ``None`` if it is too early to say."""
        return self._labeller.state

    @property
    def due(self) -> int:
        """At least how many more samples it takes before a change point can be reported."""
        if self._engine and self._engine.running:
            return self._engine.until_report - len(self._waiting)
        return min(self._settings.warmup_length, self._settings.window)

    @property
    def nbytes(self) -> int:
        """About how much memory it takes now. Asking costs a few microseconds."""
        held = _PER_WAITING * len(self._waiting) + (self._engine.nbytes if self._engine else 0)
        return _OVERHEAD + held + self._labeller.library.nbytes

    @property
    def oldest_index(self) -> int:
        """No change point from now on has a lower index."""
        return self._engine.oldest_index if self._engine else 0

    @property
    def threads(self) -> int:
        """How many cores the channels may use. It is not stored with the state."""
        return self._threads

    @threads.setter
    def threads(self, count: int) -> None:
        if not isinstance(count, int) or count < 1:
            raise SettingsError(f"threads must be a whole number from 1 up, but is {count!r}")
        self._threads = count

    @property
    def on_profile(self) -> Callable[[Profile], None] | None:
        """If set, it is called with the profile as it stood just before each change point."""
        return self._on_profile

    @on_profile.setter
    def on_profile(self, watcher: Callable[[Profile], None] | None) -> None:
        self._on_profile = watcher

    @property
    def on_state(self) -> Callable[[StateGuess], None] | None:
        """If set, it is called when ``state`` first becomes known in a segment, or changes."""
        return self._on_state

    @on_state.setter
    def on_state(self, watcher: Callable[[StateGuess], None] | None) -> None:
        self._on_state = watcher

    @property
    def on_baseline(self) -> Callable[[Baseline], None] | None:
        """If set, it is called with what the baseline expected of the hours that have ended."""
        return self._on_baseline

    @on_baseline.setter
    def on_baseline(self, watcher: Callable[[Baseline], None] | None) -> None:
        self._on_baseline = watcher

    def _take(self, samples: Floats) -> list[ChangePoint]:
        """Give samples to the engine, and to a new one whenever a run has ended."""
        found = []
        while len(samples):
            if self._engine is None or self._engine.ended:
                self._engine = self._next_engine(samples.shape[1])
            changes, consumed = self._prepared(self._engine).extend(samples[:_MOST_AT_ONCE])
            found += changes
            samples = samples[consumed:]
        return found

    def _flush(self) -> None:
        """Take the waiting samples. They are too few to cause a report."""
        waiting, self._waiting, self._most_waiting = self._waiting, [], 0
        if waiting:
            self._take(np.array(waiting)[:, None])

    def _next_engine(self, channels: int) -> Engine:
        previous_index = self._engine.previous_index if self._engine else 0
        gaps = Gaps.starting_at(self.n_samples, channels)
        return Engine(self._settings, DETECTORS, gaps, previous_index, self._labeller)

    def _prepared(self, engine: Engine) -> Engine:
        engine.threads, engine.on_profile = self._threads, self._on_profile
        engine.on_state = self._on_state
        return engine


def segment(
    samples: ArrayLike,
    settings: DetectorSettings | None = None,
    /,
    *,
    threads: int = 1,
    **overrides: object,
) -> list[ChangePoint]:
    """The change points of a whole recording. Settings are given as to :class:`Segmenter`."""
    segmenter = Segmenter(settings, threads=threads, **overrides)
    return segmenter.extend(samples) + segmenter.finish()


def find_states(
    samples: ArrayLike,
    settings: DetectorSettings | None = None,
    /,
    *,
    threads: int = 1,
    **overrides: object,
) -> list[Segment]:
    """The segments of a whole recording, and their states. It takes what :func:`segment` does.

    >>> noise = np.random.default_rng(0).normal(size=3000)
    >>> noise[1000:2000] += 8
    >>> [tuple(one) for one in find_states(noise)]
    [(0, 1000, 0), (1000, 2000, 1), (2000, 3000, 0)]
    """
    segmenter = Segmenter(settings, threads=threads, **overrides)
    if not segmenter.settings.max_states:
        raise SettingsError("max_states is 0, which names no states; raise it, or use segment()")
    return run_to_end(segmenter, [samples])[2]


def run_to_end(
    segmenter: Segmenter, blocks: Iterable[ArrayLike]
) -> tuple[list[ChangePoint], list[ChangePoint], list[Segment]]:
    """The change points that came with the samples, those that the end added, and the segments."""
    guesses: list[StateGuess] = []
    segmenter.on_state = guesses.append
    live = [change for block in blocks for change in segmenter.extend(block)]
    at_finish = segmenter.finish()
    return live, at_finish, list_segments(live + at_finish, guesses, segmenter.n_samples)


def warm_kernels(*settings: DetectorSettings) -> None:
    """Compile the kernels, or load them from the cache, so that no later call has to.

    A large ``window`` or ``k`` has kernels of its own, so give any settings that will be used.
    """
    steps = np.arange(1000)
    samples = np.sin(steps * np.where(steps < 500, 0.4, 1.3))
    for window, k in {(400, 3), *((each.window, each.k) for each in settings)}:
        segmenter = Segmenter(window=window, k=k)
        segmenter.extend(samples)
        Segmenter.from_bytes(segmenter.to_bytes()).profile()
    find_states(samples + 9 * (steps // 100 % 2), window=400)
    mismatch(prototype_of(samples[None, :50]), prototype_of(samples[None]))
