"""The public face of the algorithm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from .change_point import ChangePoint
from .errors import SettingsError
from .profile import Profile
from .samples import as_samples
from .settings import DetectorSettings
from .snapshot import dump, restore
from .stream import Stream

# Stored rows and neighbours only make sense under the values that these had.
_STRUCTURAL = ("window", "warmup", "width", "similarity", "k")
_NUMBERS = (float, np.float32, np.integer)


class Segmenter:
    """Finds the change points of one stream as its samples arrive.

    It implements ClaSS: Ermshaus, Schäfer and Leser, "Raising the ClaSS of Streaming Time Series
    Segmentation", PVLDB 17(8), 2024. The change points depend on the samples and the settings
    alone, never on how the samples are batched. One segmenter is for one thread at a time.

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
            settings = DetectorSettings.of(**overrides)
        elif not isinstance(settings, DetectorSettings):
            raise SettingsError(f"give settings by name, as in preset='paper', not as {settings!r}")
        elif overrides:
            settings = DetectorSettings.of(**(settings.overrides() | overrides))
        self._stream = Stream(settings)
        self.threads = threads
        # Single samples wait here until a report is possible: when there are ``_due`` of them.
        self._waiting: list[float] = []
        self._due = 0

    def update(self, sample: ArrayLike | None) -> list[ChangePoint]:
        """Take one sample: a number, or one per channel. NaN, infinity and None are missing."""
        plain = isinstance(sample, _NUMBERS) or (type(sample) is int and abs(sample) < 2**63)
        if plain and len(self._waiting) < self._due - 1:
            self._waiting.append(float(sample))  # type: ignore[arg-type]
            return []
        return self.extend([sample])  # type: ignore[arg-type]

    def extend(self, samples: ArrayLike) -> list[ChangePoint]:
        """Take samples of shape (n,) or (n, channels): a list, an array or a pandas object."""
        stream = self._stream
        values = as_samples(samples, self.n_channels)
        if self._waiting and len(values):
            values = np.concatenate([np.array(self._waiting)[:, None], values])
            self._waiting = []
        found = stream.extend(values)
        if len(values):
            self._due = stream.due if values.shape[1] == 1 else 0
        return found

    def finish(self) -> list[ChangePoint]:
        """End the stream, even in its warm-up. Any later samples begin a new warm-up."""
        return self._settled().finish()

    def profile(self) -> Profile:
        """The score profile since the last change point, as of the last full batch."""
        return self._stream.profile()

    def to_bytes(self) -> bytes:
        """The whole state, in a versioned and checksummed format."""
        return dump(self._settled())

    @classmethod
    def from_bytes(cls, data: bytes) -> Segmenter:
        """Continue exactly where :meth:`to_bytes` was called, or raise ``StateError``."""
        stream = restore(data)
        segmenter = cls(stream.settings)
        segmenter._stream = stream
        return segmenter

    def reconfigure(self, settings: DetectorSettings) -> tuple[str, ...]:
        """Apply new settings to the running stream, and name those that had to stay as they were.

        The window, warm-up, width, similarity and k stay. With another preset, all stay.
        """
        stream, old = self._settled(), asdict(self.settings)
        if stream.engine is None or stream.ended:
            stream.restart(settings)
            return ()
        fixed = _STRUCTURAL if settings.preset == old["preset"] else tuple(old)
        stream.settings = replace(settings, **{name: old[name] for name in fixed})
        stream.engine.configure(stream.settings)
        return tuple(name for name in fixed if getattr(settings, name) != old[name])

    @property
    def settings(self) -> DetectorSettings:
        """The settings in force."""
        return self._stream.settings

    @property
    def n_samples(self) -> int:
        """How many samples were taken, missing ones included."""
        return self._stream.n_samples + len(self._waiting)

    @property
    def n_channels(self) -> int | None:
        """The number of channels, which the first sample fixes."""
        gaps = self._stream.gaps
        return None if gaps is None else len(gaps.held)

    @property
    def width(self) -> int | None:
        """The width in use, or ``None`` in a warm-up."""
        engine = self._stream.engine
        return None if engine is None else engine.progress.width

    @property
    def warming_up(self) -> bool:
        """Whether samples are still being collected. Changes among them are reported after."""
        return self.width is None

    @property
    def oldest_index(self) -> int:
        """No change point from now on has a lower index."""
        return self._stream.oldest_index

    @property
    def threads(self) -> int:
        """How many cores the channels may use. It is not stored with the state."""
        return self._stream.threads

    @threads.setter
    def threads(self, count: int) -> None:
        if not isinstance(count, int) or count < 1:
            raise SettingsError(f"threads must be a whole number from 1 up, but is {count!r}")
        self._stream.threads = count

    @property
    def on_profile(self) -> Callable[[Profile], None] | None:
        """If set, it is called with the profile as it stood just before each change point."""
        return self._stream.on_profile

    @on_profile.setter
    def on_profile(self, watcher: Callable[[Profile], None] | None) -> None:
        self._stream.on_profile = watcher

    def _settled(self) -> Stream:
        """The stream, with the waiting samples in it. They are too few to cause a report."""
        self._stream.extend(np.array(self._waiting)[:, None])
        self._waiting, self._due = [], 0
        return self._stream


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


def warm_kernels() -> None:
    """Compile the kernels, or load them from the cache, so that no later call has to."""
    steps = np.arange(1000)
    segmenter = Segmenter(window=400)
    segmenter.extend(np.sin(steps * np.where(steps < 500, 0.4, 1.3)))
    Segmenter.from_bytes(segmenter.to_bytes()).profile()
