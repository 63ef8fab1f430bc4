"""Changes of shape: ClaSS on every channel of a stream."""

import numpy as np

from ..change_point import Profile
from ..engine.detection import Detection, p_value
from ..engine.detector import Detector
from ..engine.progress import Progress
from ..engine.window import Window
from ..kernels.jit import Floats
from ..presets import PRESETS
from ..samples import without_nan
from ..settings import DetectorSettings
from ..stored import Stored, are_counts, require
from .amplitude import is_change_of_scale
from .knn.similarity import CONCORDANCE, PEARSON
from .neighbourhood import Neighbourhood
from .profile import fill_profile
from .rules import MARGIN, config_of, criteria_of
from .scan import SCAN_STATE, ScanContext, find_peak, scratch_for, update_evidence
from .threads import scan_in_threads
from .waves import beat_tolerance, has_patterns, longest_period
from .width_updates import WidthUpdates

# The same wave, measured again, may seem this much slower or less steady.
_LEEWAY = 1.25
# A channel has changed shape at a step if its votes separate the two sides this well.
_PLAINLY_SEPARATED = 0.7


class ShapeDetector(Detector):
    """Scores the rows from the last change point on. A row is named by its first position."""

    kinds = ("shape",)

    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None:
        assert progress.width
        self._settings, self._window, self._progress = settings, window, progress
        self._preset = preset = PRESETS[settings.preset]
        self._width_updates = WidthUpdates(settings, window, progress)
        self._confirmed = self._updating = False  # Why the last scan stopped.
        self._width = width = progress.width
        self._criteria = criteria_of(settings, preset, window.channels)
        self._near = Neighbourhood(window, config_of(settings, preset, width))
        state = progress.seen, progress.seen, progress.seen, width, -1, 0.0, progress.usual
        self._scan_state = np.array([state], SCAN_STATE)

    @property
    def nbytes(self) -> int:
        """The bytes of the k-NN's arrays."""
        return self._near.nbytes

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Add the new rows, and stop after a stride that confirms a peak, or for a width update."""
        seen, update = self._progress.seen, self._width_updates.next()
        until = min(until, update)
        reached, self._confirmed = self._scan(seen, until, threads)
        self._updating = reached == update
        return reached, self._confirmed or self._updating

    def detections(self) -> list[Detection]:
        """The confirmed peak, unless a wave explains it, or else what a new width shows."""
        seen, detection = self._progress.seen, None
        if self._confirmed and not self._width_updates.provisional:
            detection = self._vetted_peak(0, seen, last=False)
        if not detection and self._updating and (width := self._width_updates.new_width()):
            detection = self._scan_again(width)
        return [detection] if detection else []

    def dismiss(self) -> None:
        """Add any rows that a width update has not reached, and gather evidence anew."""
        seen = self._progress.seen
        if self._rows[1] <= seen - self._width:
            self._search(self._width, seen)
        self._scan_state[0]["evidence"] = 0.0

    def restart(self) -> None:
        """Find the neighbours of the new segment's rows among themselves."""
        if self._progress.width is None:
            self._progress.usual = float(self._scan_state[0]["usual"])
        else:
            self._search(self._width, self._progress.seen)

    def save(self, stored: Stored) -> None:
        """Add the scan's state, which the format calls the track, and the k-NN's arrays."""
        state = dict(zip(SCAN_STATE.names or (), self._scan_state.item(), strict=True))
        ceiling = self._near.config.ceiling
        stored.header["track"] = state | {"ceiling": ceiling if ceiling < 1 else None}
        stored.arrays.update(self._near.save(*self._rows))

    def load(self, stored: Stored) -> None:
        """Take the scan's state and the k-NN's arrays, if their rows fit the window."""
        state, seen, size = stored.header["track"], self._progress.seen, self._window.size
        first, start, stop, pattern = (state[n] for n in ("first", "start", "stop", "pattern"))
        counts = are_counts(first, start, stop, pattern, state["candidate"] + 1)
        require(counts, "a row is invalid")
        valid = max(seen - size, self._progress.segment_start, first) <= start <= seen
        valid &= stop == max(start, seen - self._width + 1) and self._width <= pattern <= size
        require(valid, "the rows do not fit the samples")
        self._scan_state[0] = tuple(state[name] for name in SCAN_STATE.names or ())
        if state["ceiling"] is not None:
            self._near.config = self._near.config._replace(ceiling=float(state["ceiling"]))
        self._near.load(start, stop, stored.arrays)

    def follow(self, shift: int) -> None:
        """Move the k-NN's arrays as the window has just moved."""
        self._near.follow(shift)

    def final_check(self, start: int, stop: int) -> list[Detection]:
        """Each significant peak among these samples, though it has not gathered its evidence."""
        if not self._preset.final_check:
            return []
        if self._width_updates.provisional and (width := self._width_updates.new_width()):
            self._search(width, self._progress.seen)
        return self._peaks_between(start, stop)

    def changed_channels(self, detection: Detection, start: int, stop: int) -> frozenset[int]:
        """The channels whose votes separate the two sides of a sharply placed change."""
        if detection.uncertainty:  # Both sides' rows may mix there. A peak names its own channels.
            return frozenset()
        oldest, newest = self._rows
        with self._near.ignoring_pauses(oldest, newest):
            shares = self._near.separations(oldest, detection.position, newest)
        return frozenset(np.flatnonzero(shares >= _PLAINLY_SEPARATED).tolist())

    def profile(self) -> Profile:
        """The highest score of any channel at each position."""
        (start, stop), margin = self._rows, MARGIN * int(self._scan_state[0]["pattern"])
        ranges = self._near.ranges(start, stop, margin, self._criteria.score)
        positions = np.arange(start + margin + self._width, stop - margin + 1)
        scores = np.zeros((len(ranges), len(positions)))
        with self._near.ignoring_pauses(start, stop):
            for tested, out in zip(ranges, scores if len(positions) else (), strict=False):
                fill_profile(self._near.knn.votes, tested, out)
        return Profile(positions, scores.max(axis=0))

    @property
    def _rows(self) -> tuple[int, int]:
        """The oldest row in use, and the row after the newest."""
        _, start, stop, *_ = self._scan_state.item()
        return start, stop

    def _context(self) -> ScanContext:
        near, offset = self._near, self._window.offset
        return ScanContext(near.knn, near.config, offset, self._criteria, self._scan_state)

    def _scan(self, seen: int, until: int, threads: int) -> tuple[int, bool]:
        update = self._update_evidence if self._window.may_pause(self._rows[0], until) else None
        return scan_in_threads(self._context(), seen, until, threads, update)

    def _update_evidence(self, context: ScanContext, scratch: Floats, seen: int) -> bool:
        stop = seen - self._width + 1
        with self._near.ignoring_pauses(max(self._rows[0], stop - context.config.span), stop):
            return update_evidence(context, scratch, seen)

    def _search(self, width: int, seen: int) -> None:
        """Begin the segment anew, with its rows up to ``seen``."""
        start = max(self._progress.segment_start, self._rows[0])
        stop = max(seen - width + 1, start)
        self._progress.width = self._width = width
        self._scan_state[0] = (start, start, stop, width, -1, 0.0, self._scan_state[0]["usual"])
        self._near.config = config_of(self._settings, self._preset, width)
        self._near.search(start, stop)

    def _scan_again(self, width: int) -> Detection | None:
        """Take the segment's samples once more, with another width, up to its first change."""
        self._search(width, 0)
        reached, seen = self._rows[0], self._progress.seen
        while reached < seen:
            reached, confirmed = self._scan(reached, seen, 1)
            if confirmed and (detection := self._vetted_peak(0, reached, last=False)):
                return detection
        return None

    def _peaks_between(self, start: int, stop: int) -> list[Detection]:
        if not (detection := self._vetted_peak(start, stop, last=True)):
            return []
        split = detection.position
        return [*self._peaks_between(start, split), detection, *self._peaks_between(split, stop)]

    def _vetted_peak(self, start: int, stop: int, last: bool) -> Detection | None:
        """A significant peak that no wave explains. Before the final check, a doubt can wait."""
        with self._near.ignoring_pauses(*self._rows):
            detection = self._peak(start, stop)
        if not detection:
            return None
        start, position = max(start, self._rows[0]), detection.position
        # A channel has an opinion only if it has a few rows on each side.
        sides = self._window.present(start, position), self._window.present(position, stop)
        counts = np.minimum(*(np.isfinite(side).sum(axis=1) for side in sides))
        channels = [c for c in sorted(detection.channels) if counts[c] >= 2 * self._width]
        if self._preset.waves:
            channels = [c for c in channels if any(has_patterns(side[c]) for side in sides)]
        if not channels:
            return None
        detection = detection._replace(channels=frozenset(channels))
        before, after = ([without_nan(side[c]) for c in channels] for side in sides)
        if self._preset.waves and self._allow_for_waves(detection, before, after):
            return self._vetted_peak(start, stop, last) if last else None
        if not self._preset.tells_scale or not all(
            is_change_of_scale(*sides, self._width, self._preset, self._settings.scale)
            for sides in zip(before, after, strict=True)
        ):
            return detection
        if detection.p_value > p_value(self._criteria.amplitude):  # Amplitudes often wander.
            self._scan_state[0]["evidence"] = 0.0
            return None
        return detection._replace(kind="scale")

    def _peak(self, start: int, stop: int) -> Detection | None:
        """The change among the rows that lie wholly in these samples, if one is significant."""
        near, (oldest, newest), width = self._near, self._rows, self._width
        start, stop = max(start, oldest), min(stop - width + 1, newest)
        if stop <= start:
            return None
        near.tally(oldest, start, -1)
        near.tally(stop, newest, -1)
        scratch = scratch_for(near.config)
        split, score, z, _ = find_peak(self._context(), scratch, start, stop)
        detection = None
        if split >= 0:
            shares = near.separations(start, split + width, stop)
            channels = frozenset(np.flatnonzero(shares >= shares.max() / 2).tolist())
            detection = Detection(split + width, "shape", score, p_value(z), channels, 2 * width)
        near.tally(oldest, start, 1)
        near.tally(stop, newest, 1)
        return detection

    def _allow_for_waves(
        self, detection: Detection, before: list[Floats], after: list[Floats]
    ) -> bool:
        """Adapt to a wave that could have caused a detection. Returns whether there was one."""
        near, state, known = self._near, self._scan_state[0], self._progress.known(self._window)
        # The two halves of a slow wave differ, so each side must hold a whole period.
        recent = self._window.present(known.start, known.stop)[sorted(detection.channels)]
        pattern = max(longest_period(without_nan(samples)) for samples in recent) // MARGIN
        if slow := pattern > _LEEWAY * state["pattern"]:
            state["pattern"], state["evidence"] = pattern, 0.0
        if near.config.similarity not in (PEARSON, CONCORDANCE):
            return bool(slow)
        tolerance = max(map(beat_tolerance, before, after))
        if beat := tolerance > _LEEWAY * max(1 - near.config.ceiling, 0):
            near.config = near.config._replace(ceiling=1 - tolerance)
            near.search(*self._rows)
        return bool(slow or beat)
