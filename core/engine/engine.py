"""The loop that runs the detectors, and gives each change one report."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..change_point import ChangePoint, Kind, Profile, StateGuess, empty_profile
from ..kernels.jit import Floats
from ..presets import PRESETS
from ..samples import LARGEST, STRIDE, Block
from ..settings import DetectorSettings
from ..states.labeller import Labeller
from ..stored import Stored, require
from ..timing.spacing import is_spacing
from ..timing.times import UNKNOWN, Times, as_datetime
from ..timing.updates import is_mere_update
from .detection import Detection
from .detector import Detector, DetectorSet
from .gaps import Gaps
from .packing import load_samples, save_samples
from .progress import STORED_NAMES, Progress, boundaries_after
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
        self._window = Window(gaps.channels, settings.window, gaps=gaps)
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
        self._update_state(self._window.count, last=True)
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
        oldest = max(self.progress.known(self._window).start, self._labeller.start)
        position = min(max(position, oldest + 1), stop - 1)
        if position <= oldest or np.isnan(self._window.between(oldest, stop)).any():
            self._labeller.begin(stop - 1, change.index, after_change=True)
        else:
            change = self._labelled(change, position, stop)
        return replace(change, width=self.progress.width or 0)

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
                self._update_state(progress.seen)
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
        samples = window.between(progress.seen, progress.warm_at)
        progress.width = self._detector_set.choose_width(samples, self._settings)
        self._start_detectors()

    def _start_detectors(self) -> None:
        self._detectors = [
            new(self._settings, self._window, self.progress)
            for new in self._detector_set.classes
            if self.progress.width and any(map(self._settings.reports, new.kinds))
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
        return [
            one
            for one in detections
            if not any(other.expects(one) for other in others)
            and not all(self._is_mere_update(one.kind, one.position, c) for c in one.channels)
        ]

    def _is_mere_update(self, kind: Kind, position: int, channel: int) -> bool:
        """Such a detection begins no segment, so that it can return when more updates show it."""
        span = range(self._oldest_for(position), self.progress.seen)
        samples, real = self._window.with_real(channel, span)
        places = max(self.progress.segment_start - span.start, 0), position - span.start
        return is_mere_update(kind, samples, real, *places, self._settings)

    def _is_spacing(self, detection: Detection, stop: int) -> bool:
        """Without exact times, the indices still show how many samples were missing."""
        settings, position = self._settings, detection.position
        if settings.hold or not PRESETS[settings.preset].checks_sampling:
            return False
        first = max(self._oldest_for(position), min(self._labeller.start, position - 1))
        clock = self.gaps.times.between(first, stop)
        if self.gaps.index_of(first) < self.exact_from or (clock == UNKNOWN).any():
            if settings.interval:
                return False
            clock = self.gaps.indices.between(first, stop)
        channels = self._window.between(first, stop)[sorted(detection.channels)]
        start = max(self.progress.segment_start - first, 0)
        return is_spacing(detection.kind, channels, clock, start, position - first)

    def _oldest_for(self, position: int) -> int:
        """A detection from early in the stride may lie just before the window as it is now."""
        return min(self.progress.known(self._window).start, position - 1)

    def _final_check(self, stop: int) -> list[Detection]:
        """What the first detector that has any left finds, so that no change is found twice."""
        start = self.progress.segment_start
        missed = (self._unexpected(one, one.final_check(start, stop)) for one in self._detectors)
        return next(filter(None, missed), [])

    def _report(self, detections: list[Detection]) -> list[ChangePoint]:
        """Start a new segment at each detection, and report those that are not silent."""
        progress, size, found = self.progress, self._window.size, []
        stops = [detection.position for detection in detections[1:]] + [progress.seen]
        for detection, stop in zip(detections, stops, strict=True):
            if change := self._to_report(detection, stop):
                found.append(self._labelled(change, detection.position, stop))
                self.previous_index = found[-1].index
                if self.on_profile:
                    self.on_profile(self.profile())
            progress.segment_start = detection.position
            progress.boundaries = boundaries_after(progress.boundaries, detection, size)
        return found

    def _to_report(self, detection: Detection, stop: int) -> ChangePoint | None:
        """The change, unless it is silent."""
        if not self._settings.reports(detection.kind) or self._is_spacing(detection, stop):
            return None
        change = self._describe(detection, stop)
        if change.index <= self._labeller.start_index:  # Both lie in the repeats of one held value.
            return None
        return None if self.is_silent and self.is_silent(change) else change

    def _describe(self, detection: Detection, stop: int) -> ChangePoint:
        """The detection closes the current segment, and begins one that is known up to ``stop``."""
        window, position, channels = self._window, detection.position, detection.channels
        known = self.progress.known(window)
        start = max(self.progress.segment_start, self._oldest_for(position))
        for detector in self._detectors if window.channels > 1 else ():
            more = detector.changed_channels(detection, start, stop) - channels
            channels |= {c for c in more if not self._is_mere_update(detection.kind, position, c)}
        before, after = window.between(start, position), window.between(position, stop)
        return ChangePoint(
            index=self.gaps.index_of(position),
            detected_index=self._newest_index(),
            kind=detection.kind,
            score=detection.score,
            p_value=detection.p_value,
            segment_start=self.previous_index,
            width=self.progress.width or 0,
            channels=tuple(sorted(channels)),
            mean_before=tuple(before.mean(axis=1).tolist()),
            mean_after=tuple(after.mean(axis=1).tolist()),
            spread_before=tuple(before.std(axis=1).tolist()),
            spread_after=tuple(after.std(axis=1).tolist()),
            time=as_datetime(self.gaps.times.at(position)),
            detected_time=as_datetime(self.gaps.times.at(known.stop - 1)),
        )

    def _labelled(self, change: ChangePoint, position: int, stop: int) -> ChangePoint:
        """Have the labeller close the old segment, and guess at the new one up to ``stop``."""
        labeller = self._labeller
        if not self._settings.max_states:
            labeller.begin(position, change.index, after_change=True)
            return change
        self._close(position, stop)
        before = labeller.state
        labeller.begin(position, change.index, after_change=True)
        self._update_state(stop)
        after, seen = labeller.state, labeller.seen_before
        return replace(change, state_before=before, state_after=after, seen_before=seen)

    def _update_state(self, stop: int, *, last: bool = False) -> None:
        """Show the labeller the running segment up to ``stop``, and pass on a new guess."""
        labeller, earlier = self._labeller, self._labeller.state
        if last:
            self._close(stop, stop)
        else:
            labeller.update(self._segment_until(stop), stop, self._settings)
        if self.on_state and labeller.state not in (None, earlier):
            self.on_state(labeller.guess(self._newest_index()))

    def _newest_index(self) -> int:
        newest = self.progress.known(self._window).stop - 1
        return self._last_index if self.ended else self.gaps.index_of(newest)

    def _close(self, position: int, stop: int) -> None:
        """Show the labeller a segment that ends here, and what lies around it."""
        labeller, window = self._labeller, self._window
        start = labeller.start - sum(labeller.fragments[-1:])
        known = self.progress.known(window).start <= start < position
        before = window.between(start, labeller.start) if known else window.between(stop, stop)
        after = window.between(position, stop)
        labeller.close(self._segment_until(position), before, after, self._settings)

    def _segment_until(self, stop: int) -> Floats:
        oldest = min(self.progress.known(self._window).start, stop - 1)
        return self._window.between(max(min(self._labeller.start, stop - 1), oldest), stop)

    def _restart(self) -> None:
        for detector in self._detectors:
            detector.restart()
        if self.progress.width is None:
            self._detectors = []
