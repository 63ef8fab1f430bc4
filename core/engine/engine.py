"""The loop that runs the detectors, and gives each change one report."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..change_point import ChangePoint, Profile, StateGuess, empty_profile
from ..presets import PRESETS
from ..samples import LARGEST, STRIDE, Block
from ..settings import DetectorSettings
from ..states.labeller import Labeller
from ..stored import Stored, require
from ..timing.times import UNKNOWN, Times
from .description import describe
from .detection import Detection
from .detector import Detector, DetectorSet
from .gaps import Gaps
from .labelling import Labelling
from .packing import load_samples, save_samples
from .progress import STORED_NAMES, Progress
from .screening import Screen
from .window import Window

# The bytes of Python's own objects, as measured: for a detector.
_PER_DETECTOR = 2500


class Engine:
    """Segments one *run*: a stream's samples up to ``finish``, or to a gap as long as the window.

    Attributes:
        previous_index: The index of the stream's last change point, in this run or an earlier one.
        ended: Whether the run is over. Later samples need a new engine.
        threads: How many cores a detector may use.
        on_profile: If set, it gets the profile as it stands just before each change point.
        on_state: If set, it gets each new guess at the running segment's state.
        is_silent: If set, it gets each change of a kind that is on, before its states are named.
            A change for which it is true begins a segment, but is not reported.
        exact_from: The samples' times only tell how they were spaced from this index on.

    A report's ``detected_index`` is that of the newest sample that the engine has taken.
    """

    def __init__(
        self,
        settings: DetectorSettings,
        detector_set: DetectorSet,
        gaps: Gaps,
        previous_index: int,
        labeller: Labeller,
    ) -> None:
        self.gaps = gaps
        self.progress = Progress(seen=0, warm_at=settings.warmup_length)
        self.previous_index = previous_index
        self.ended = False
        self.threads = 1
        self.on_profile: Callable[[Profile], None] | None = None
        self.on_state: Callable[[StateGuess], None] | None = None
        self.is_silent: Callable[[ChangePoint], bool] | None = None
        self.exact_from = 0
        self._last_index = 0  # Where the run ended.
        self._settings = settings
        self._detector_set = detector_set
        self._labeller = labeller
        trusts = not PRESETS[settings.preset].checks_sampling
        self._window = Window(gaps.channels, settings.window, gaps=gaps, trusts_stand_ins=trusts)
        self._detectors: list[Detector] = []  # There are none in a warm-up.

    @property
    def running(self) -> bool:
        """Whether the run has had a real sample, and has not ended."""
        return self.gaps.kept > 0 and not self.ended

    @property
    def until_report(self) -> int:
        """At least how many more samples it takes before anything can be reported."""
        if not self.running:
            return 1
        count, warming_up = self._window.count, self.progress.width is None
        needed = self.progress.warm_at - count if warming_up else STRIDE - count % STRIDE
        return min(needed, self._window.size - self.gaps.missing)

    @property
    def nbytes(self) -> int:
        """The memory of the window, and of the detectors."""
        total = self._window.nbytes + self.gaps.nbytes
        for detector in self._detectors:
            total += _PER_DETECTOR + detector.nbytes
        return total

    @property
    def oldest_index(self) -> int:
        """While it runs, no change point has a lower index, and no guess a lower start."""
        seen = self.progress.seen if self.progress.width else self.gaps.kept
        start = self.progress.segment_start
        if self._settings.max_states and not self._labeller.final:
            start = min(start, self._labeller.start)  # A change that is not reported lies between.
        return self.gaps.index_of(max(start, seen - self._window.size))

    def extend(self, block: Block) -> tuple[list[ChangePoint], int]:
        """Take samples. Also returns how many, since the run may end."""
        window, offset, found = self._window, self._window.offset, []
        kept, consumed = self.gaps.take(block, longest=window.size)
        if window.count < 0:
            window.append(kept[:1])
            if len(kept):
                self._labeller.begin(0, self.gaps.index_of(0), after_change=False)
        while len(kept):
            if not window.room:
                shift = window.compact()
                for detector in self._detectors:
                    detector.follow(shift)
            taken, kept = kept[: window.room], kept[window.room :]
            if window.channels > 1 and (self.progress.seen or self.progress.width):
                taken = np.nan_to_num(taken)  # A channel may still have had no real sample.
            window.append(taken)
            found += self._run(window.count - window.count % STRIDE)
        if window.offset != offset:
            self.gaps.forget(self.gaps.kept - window.retained)
        if self.gaps.missing == window.size:
            found += self.finish(int(block.indices[consumed - 1]))
        return found, consumed

    def finish(self, newest: int) -> list[ChangePoint]:
        """At this index, end any warm-up, take the last part of a stride, and do a final check."""
        if not self.running:
            return []
        self.ended, self._last_index = True, newest
        found = self._run(self._window.count)
        if missed := self._final_check(self._window.count):
            found += self._report(missed)
            self._restart()
        self._labelling().update(self._window.count, last=True)
        return found

    def profile(self) -> Profile:
        """The current segment's profile, from the first detector that has one."""
        for detector in self._detectors:
            if profile := detector.profile():
                return profile._replace(indices=self.gaps.indices_of(profile.indices))
        return empty_profile()

    def times_of(self, indices: Times) -> Times:
        """The times of these samples, or ``UNKNOWN`` for those that the window does not hold."""
        held, times = self._held(self.progress.seen)  # A long call has taken far more.
        places = np.searchsorted(held, indices).clip(max=len(held) - 1)
        return np.where(held[places] == indices, times[places], UNKNOWN)

    def marks(self, first: int, last: int) -> list[tuple[int, int]]:
        """The index and the time of each kept sample between these, unless some are forgotten."""
        indices, times = self._held()
        if not len(indices) or indices[0] > first:
            return []
        inside = (indices >= first) & (indices <= last) & (times != UNKNOWN)
        return list(zip(indices[inside].tolist(), times[inside].tolist(), strict=True))

    def adopt(self, change: ChangePoint) -> ChangePoint:
        """Name the states at a change that was found elsewhere. The detectors go on as before."""
        self.previous_index, stop = change.index, self._window.count
        if not self.running:
            return change
        position = stop - int(np.count_nonzero(self._held()[0] >= change.index))
        return replace(self._labelling().adopt(change, position), width=self.progress.width or 0)

    def reconfigure(self, settings: DetectorSettings) -> None:
        """Take settings that fit the stored rows. Detectors that stay on keep their state."""
        self._settings = settings
        earlier = {type(detector): detector for detector in self._detectors}
        self._start_detectors()
        for detector in self._detectors:
            if type(detector) in earlier:
                stored = Stored({}, {})
                earlier[type(detector)].save(stored)
                detector.load(stored)

    def save(self, stored: Stored) -> None:
        """Add the run's state."""
        self.gaps.forget(self._window.count - self._window.retained)
        self.gaps.save(stored)
        if self.gaps.kept:
            window, values = self._window, vars(self.progress).values()
            stored.header["progress"] = dict(zip(STORED_NAMES, values, strict=True))
            first = max(window.offset, window.count - window.retained)
            save_samples(stored, window.between(first, window.count))
        for detector in self._detectors:
            detector.save(stored)

    def load(self, stored: Stored) -> None:
        """Fill a new engine that has the stored gaps."""
        channels, count = self.gaps.channels, self.gaps.kept
        require(("progress" in stored.header) == (count > 0), "the samples are missing")
        if not count:
            return
        samples = load_samples(stored, channels, min(count + 1, self._window.retained))
        require(not (abs(samples) > LARGEST).any(), "bad samples")
        self._window.offset = self._window.count = count - samples.shape[1]
        self._window.append(samples.T)
        self.progress = Progress(*(stored.header["progress"][name] for name in STORED_NAMES))
        self.progress.check(self._window)
        self._start_detectors()
        for detector in self._detectors:
            detector.load(stored)

    def _held(self, seen: int | None = None) -> tuple[Times, Times]:
        """The indices and the times of the samples that the window holds, and held at ``seen``."""
        stop = self.gaps.kept
        start = max((stop if seen is None else seen) - self._window.retained, 0)
        return self.gaps.indices.between(start, stop), self.gaps.times.between(start, stop)

    def _run(self, until: int) -> list[ChangePoint]:
        """Bring the detectors to ``until``, unless a warm-up holds them back."""
        progress, settings = self.progress, self._settings
        found: list[ChangePoint] = []
        while True:
            if progress.width is None:
                if self._window.count < progress.warm_at and not self.ended:
                    return found
                self._end_warmup()
            if progress.seen >= self._labeller.next_update:
                self._labelling().update(progress.seen)
            if progress.seen >= until:
                return found
            if detections := self._advance(min(until, self._labeller.next_update)):
                found += self._report([*self._final_check(detections[0].position), *detections])
                if settings.relearn_width and isinstance(settings.width, str):
                    progress.warm_up_again(settings.warmup_length)
                self._restart()

    def _end_warmup(self) -> None:
        progress, window = self.progress, self._window
        progress.warm_at = min(progress.warm_at, window.count)
        window.fill_late_channels(progress.warm_at)
        samples = window.present(progress.seen, progress.warm_at)
        progress.width = self._detector_set.choose_width(samples, self._settings)
        self._start_detectors()

    def _start_detectors(self) -> None:
        self._detectors = [
            new(self._settings, self._window, self.progress)
            for new in self._detector_set.classes
            if self.progress.width and any(map(self._settings.reports, new.kinds))
            if new.suits(self._settings, self._window.channels)
        ]

    def _advance(self, until: int) -> list[Detection]:
        """Go on to ``until``, or to the first possible change, and ask those that saw it."""
        stops = []
        for detector in self._detectors:
            until, stopped = detector.scan(until, self.threads)
            if stopped:
                stops.append((until, detector))
        self.progress.seen = until
        for position, detector in stops:
            if position == until and (detections := detector.detections()):
                if detections := self._unexpected(detector, detections):
                    return detections
                detector.dismiss()
        return []

    def _unexpected(self, finder: Detector, detections: list[Detection]) -> list[Detection]:
        others = [detector for detector in self._detectors if detector is not finder]
        screen = Screen(self._settings, self._window, self.progress)
        return [
            one
            for one in detections
            if not any(other.expects(one) for other in others)
            and not all(screen.is_mere_update(one, channel) for channel in one.channels)
        ]

    def _final_check(self, stop: int) -> list[Detection]:
        """What the first detector that has any left finds, so that no change is found twice."""
        start = self.progress.segment_start
        missed = (self._unexpected(one, one.final_check(start, stop)) for one in self._detectors)
        return next(filter(None, missed), [])

    def _report(self, detections: list[Detection]) -> list[ChangePoint]:
        """Start a new segment at each detection, and report those that are not silent."""
        progress, found = self.progress, []
        stops = [detection.position for detection in detections[1:]] + [progress.seen]
        for detection, stop in zip(detections, stops, strict=True):
            if change := self._to_report(detection, stop):
                found.append(self._labelling().label(change, detection.position, stop))
                self.previous_index = found[-1].index
                if self.on_profile:
                    self.on_profile(self.profile())
            progress.segment_start = detection.position
            progress.boundary = detection.position + detection.uncertainty
        return found

    def _to_report(self, detection: Detection, stop: int) -> ChangePoint | None:
        """The change, unless it is silent. The segment that it begins is known up to ``stop``."""
        window, progress = self._window, self.progress
        screen = Screen(self._settings, window, progress)
        if not self._settings.reports(detection.kind):
            return None
        span = range(self._labeller.start, stop)
        if not (channels := screen.beyond_spacing(detection, span, self.exact_from)):
            return None
        start = max(progress.segment_start, progress.oldest_for(window, detection.position))
        for detector in self._detectors if window.channels > 1 else ():
            more = detector.changed_channels(detection, start, stop) - detection.channels
            more = frozenset(c for c in more if not screen.is_mere_update(detection, c))
            channels |= more
        detection = detection._replace(channels=channels)
        indices = self.previous_index, self._newest_index()
        change = describe(detection, window, progress, range(start, stop), *indices)
        if change.index <= self._labeller.start_index:  # Both lie in the repeats of one held value.
            return None
        return None if self.is_silent and self.is_silent(change) else change

    def _labelling(self) -> Labelling:
        return Labelling(self._settings, self._window, self.progress, self._labeller, self._guessed)

    def _guessed(self) -> None:
        if self.on_state:
            self.on_state(self._labeller.guess(self._newest_index()))

    def _newest_index(self) -> int:
        newest = self.progress.known(self._window).stop - 1
        return self._last_index if self.ended else self.gaps.index_of(newest)

    def _restart(self) -> None:
        for detector in self._detectors:
            detector.restart()
        if self.progress.width is None:
            self._detectors = []
