"""Changes of shape: ClaSS on every channel of a stream."""

from __future__ import annotations

import numpy as np

from ..change_point import Profile
from ..engine.detector import Detector
from ..engine.finding import Finding, p_value
from ..engine.progress import Progress
from ..engine.stored import Stored, are_counts, require
from ..engine.window import Window
from ..kernels.jit import Floats
from ..presets import PRESETS
from ..settings import DetectorSettings
from .amplitude import is_change_of_scale
from .knn.similarity import CONCORDANCE, PEARSON
from .neighbourhood import Neighbourhood
from .profile import fill_profile
from .revisions import Revisions
from .rules import MARGIN, Criteria, criteria_of, geometry_of
from .scan import LEDGER, Ledger, find_peak, scratch_for
from .threads import scan_in_threads
from .votes import Geometry
from .waves import beat_tolerance, longest_period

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
        self._revisions = Revisions(settings, window, progress)
        self._confirmed = self._revising = False  # Why the last scan stopped.
        self._width = width = progress.width
        self._criteria = criteria_of(settings, preset, window.channels)
        self._near = Neighbourhood(window, geometry_of(settings, preset, width))
        start = progress.seen
        self._ledgers = np.array([(start, start, start, width, -1, 0.0, progress.usual)], LEDGER)

    @property
    def nbytes(self) -> int:
        """The bytes of the k-NN's arrays."""
        return self._near.nbytes

    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Add the new rows, and stop after a stride that confirms a peak, or for a revision."""
        revision = self._revisions.next()
        reached, self._confirmed = self._scan(self._progress.seen, min(until, revision), threads)
        self._revising = reached == revision
        return reached, self._confirmed or self._revising

    def findings(self) -> list[Finding]:
        """The confirmed peak, unless a wave explains it, or else what a revised width shows."""
        seen, finding = self._progress.seen, None
        if self._confirmed and not self._revisions.provisional:
            finding = self._vetted_peak(0, seen, last=False)
        if not finding and self._revising and (width := self._revisions.revised()):
            finding = self._scan_again(width)
        return [finding] if finding else []

    def dismiss(self) -> None:
        """Add any rows that a revision has not reached, and gather evidence anew."""
        seen = self._progress.seen
        if self._rows[1] <= seen - self._width:
            self._search(self._width, seen)
        self._ledgers[0]["evidence"] = 0.0

    def restart(self) -> None:
        """Find the neighbours of the new segment's rows among themselves."""
        if self._progress.width is None:
            self._progress.usual = float(self._ledgers[0]["usual"])
        else:
            self._search(self._width, self._progress.seen)

    def save(self, stored: Stored) -> None:
        """Add the scan's ledger, which the format calls the track, and the k-NN's arrays."""
        ledger = dict(zip(LEDGER.names or (), self._ledgers.item(), strict=True))
        ceiling = self._near.geometry.ceiling
        stored.header["track"] = ledger | {"ceiling": ceiling if ceiling < 1 else None}
        stored.arrays.update(self._near.save(*self._rows))

    def load(self, stored: Stored) -> None:
        """Take the scan's ledger and the k-NN's arrays, if their rows fit the window."""
        ledger, seen, size = stored.header["track"], self._progress.seen, self._window.size
        first, start, stop, pattern = (ledger[n] for n in ("first", "start", "stop", "pattern"))
        counts = are_counts(first, start, stop, pattern, ledger["candidate"] + 1)
        require(counts, "a row is invalid")
        valid = max(seen - size, self._progress.segment_start, first) <= start <= seen
        valid &= stop == max(start, seen - self._width + 1) and self._width <= pattern <= size
        require(valid, "the rows do not fit the samples")
        self._ledgers[0] = tuple(ledger[name] for name in LEDGER.names or ())
        if ledger["ceiling"] is not None:
            self._near.geometry = self._near.geometry._replace(ceiling=float(ledger["ceiling"]))
        self._near.load(start, stop, stored.arrays)

    def follow(self, shift: int) -> None:
        """Move the k-NN's arrays as the window has just moved."""
        self._near.follow(shift)

    def last_look(self, start: int, stop: int) -> list[Finding]:
        """Each significant peak among these samples, though it has not gathered its evidence."""
        if not self._preset.last_look:
            return []
        if self._revisions.provisional and (width := self._revisions.revised()):
            self._search(width, self._progress.seen)
        return self._peaks_between(start, stop)

    def changed_channels(self, finding: Finding, start: int, stop: int) -> frozenset[int]:
        """The channels whose votes separate the two sides of a sharply placed change."""
        if finding.blur:  # Rows of both sides may mix there. A peak names its channels itself.
            return frozenset()
        oldest, newest = self._rows
        shares = self._near.separations(oldest, finding.position, newest)
        return frozenset(np.flatnonzero(shares >= _PLAINLY_SEPARATED).tolist())

    def profile(self) -> Profile:
        """The highest score of any channel at each position."""
        (start, stop), margin = self._rows, MARGIN * int(self._ledgers[0]["pattern"])
        scopes = self._near.scopes(start, stop, margin, self._criteria.score)
        positions = np.arange(start + margin + self._width, stop - margin + 1)
        scores = np.zeros((len(scopes), len(positions)))
        for scope, out in zip(scopes, scores if len(positions) else (), strict=False):
            fill_profile(self._near.knn.votes, scope, out)
        return Profile(positions, scores.max(axis=0))

    @property
    def _rows(self) -> tuple[int, int]:
        """The oldest row in use, and the row after the newest."""
        _, start, stop, *_ = self._ledgers.item()
        return start, stop

    def _judging(self) -> tuple[Geometry, int, Criteria, Ledger]:
        """The arguments that every kernel of the scan takes."""
        return self._near.geometry, self._window.offset, self._criteria, self._ledgers

    def _scan(self, seen: int, until: int, threads: int) -> tuple[int, bool]:
        return scan_in_threads(self._near.knn, *self._judging(), seen, until, threads)

    def _search(self, width: int, seen: int) -> None:
        """Begin the segment anew, with its rows up to ``seen``."""
        start = max(self._progress.segment_start, self._rows[0])
        stop = max(seen - width + 1, start)
        self._progress.width = self._width = width
        self._ledgers[0] = (start, start, stop, width, -1, 0.0, self._ledgers[0]["usual"])
        self._near.geometry = geometry_of(self._settings, self._preset, width)
        self._near.search(start, stop)

    def _scan_again(self, width: int) -> Finding | None:
        """Take the segment's samples once more, with another width, up to its first change."""
        self._search(width, 0)
        reached, seen = self._rows[0], self._progress.seen
        while reached < seen:
            reached, confirmed = self._scan(reached, seen, 1)
            if confirmed and (finding := self._vetted_peak(0, reached, last=False)):
                return finding
        return None

    def _peaks_between(self, start: int, stop: int) -> list[Finding]:
        if not (finding := self._vetted_peak(start, stop, last=True)):
            return []
        split = finding.position
        return [*self._peaks_between(start, split), finding, *self._peaks_between(split, stop)]

    def _vetted_peak(self, start: int, stop: int, last: bool) -> Finding | None:
        """A significant peak that no wave explains. Before the last look, a doubt can wait."""
        if not (finding := self._peak(start, stop)):
            return None
        start = max(start, self._rows[0])
        before = self._window.between(start, finding.position)[sorted(finding.channels)]
        after = self._window.between(finding.position, stop)[sorted(finding.channels)]
        if self._preset.waves and self._allow_for_waves(finding, before, after):
            return self._vetted_peak(start, stop, last) if last else None
        if not self._preset.tells_scale or not all(
            is_change_of_scale(*sides, self._width, self._preset, self._settings.scale)
            for sides in zip(before, after, strict=True)
        ):
            return finding
        if finding.p_value > p_value(self._criteria.amplitude):  # Amplitudes often wander.
            self._ledgers[0]["evidence"] = 0.0
            return None
        return finding._replace(kind="scale")

    def _peak(self, start: int, stop: int) -> Finding | None:
        """The change among the rows that lie wholly in these samples, if one is significant."""
        near, (oldest, newest), width = self._near, self._rows, self._width
        start, stop = max(start, oldest), min(stop - width + 1, newest)
        if stop <= start:
            return None
        near.tally(oldest, start, -1)
        near.tally(stop, newest, -1)
        scratch = scratch_for(near.geometry)
        split, score, z, _ = find_peak(near.knn.votes, *self._judging(), scratch, start, stop)
        finding = None
        if split >= 0:
            shares = near.separations(start, split + width, stop)
            channels = frozenset(np.flatnonzero(shares >= shares.max() / 2).tolist())
            finding = Finding(split + width, "shape", score, p_value(z), channels, blur=2 * width)
        near.tally(oldest, start, 1)
        near.tally(stop, newest, 1)
        return finding

    def _allow_for_waves(self, finding: Finding, before: Floats, after: Floats) -> bool:
        """Adapt to a wave that could have caused a finding. Returns whether there was one."""
        near, ledger, known = self._near, self._ledgers[0], self._progress.known(self._window)
        # The two halves of a slow wave differ, so each side must hold a whole period.
        recent = self._window.between(known.start, known.stop)[sorted(finding.channels)]
        pattern = max(map(longest_period, recent)) // MARGIN
        if slow := pattern > _LEEWAY * ledger["pattern"]:
            ledger["pattern"], ledger["evidence"] = pattern, 0.0
        if near.geometry.similarity not in (PEARSON, CONCORDANCE):
            return bool(slow)
        tolerance = max(map(beat_tolerance, before, after))
        if beat := tolerance > _LEEWAY * max(1 - near.geometry.ceiling, 0):
            near.geometry = near.geometry._replace(ceiling=1 - tolerance)
            near.search(*self._rows)
        return bool(slow or beat)
