"""What the engine asks of a detector."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

from ..change_point import Kind, Profile
from ..kernels.jit import Floats
from ..settings import DetectorSettings
from ..stored import Stored
from .detection import Detection
from .progress import Progress
from .window import Window


class Detector(Protocol):
    """Looks for changes in the window. It counts samples by position, as ``gaps`` defines it.

    A detector is made when a warm-up ends, and starts at ``progress.seen``. The engine moves the
    window and the progress, and the detector reads them. A subclass needs ``kinds``, ``__init__``,
    ``scan`` and ``detections``. What the other methods do here suits one that keeps nothing.
    """

    # It runs while the setting of one of these names is on.
    kinds: ClassVar[tuple[Kind, ...]]

    @classmethod
    def suits(cls, settings: DetectorSettings, channels: int) -> bool:
        """Whether it can find anything in so many inner channels. If not, it is never made."""
        return True

    @abstractmethod
    def __init__(self, settings: DetectorSettings, window: Window, progress: Progress) -> None: ...

    @abstractmethod
    def scan(self, until: int, threads: int) -> tuple[int, bool]:
        """Take the samples from ``progress.seen`` to ``until``, but stop at a possible change.

        Returns how far the detector got, and whether it may have detections there, at the end of
        a stride. If a later detector stops sooner, the next call covers some samples again.
        """

    @abstractmethod
    def detections(self) -> list[Detection]:
        """The changes that stopped the scan at ``progress.seen``, in order. There may be none."""

    def restart(self) -> None:
        """A new segment has begun at ``progress.segment_start``, whoever found it.

        If ``progress.width`` is None, so has a new warm-up, and this is the detector's last call.
        """
        return

    def save(self, stored: Stored) -> None:
        """Add all that :meth:`load` needs to go on exactly, under names of the detector's own."""
        return

    def load(self, stored: Stored) -> None:
        """Fill a new detector, whose settings may differ. Bad state raises ``ValueError``.

        Bytes from a release without this detector lack its names. It then stays as it was made.
        """
        return

    # These only concern a detector that has arrays beside the window, or more to tell.

    @property
    def nbytes(self) -> int:
        """The memory of its arrays. It is asked often, so it must be quick."""
        return 0

    def follow(self, shift: int) -> None:
        """The window's samples have moved ``shift`` places towards the start of its buffer."""
        return

    def final_check(self, start: int, stop: int) -> list[Detection]:
        """The changes that were still gathering evidence when this segment ended."""
        return []

    def expects(self, detection: Detection) -> bool:
        """Whether what another detector found is part of a regular cycle, and so no change."""
        return False

    def dismiss(self) -> None:
        """Another detector expected all that :meth:`detections` gave, so the segment goes on."""
        return

    def changed_channels(self, detection: Detection, start: int, stop: int) -> frozenset[int]:
        """The channels that plainly change at anyone's detection, judged on these samples."""
        return frozenset()

    def profile(self) -> Profile | None:
        """The score of a change at each position of the current segment."""
        return None


class DetectorSet(NamedTuple):
    """What an engine runs."""

    # They scan in this order. Where two have detections at once, the earlier one's win.
    classes: tuple[type[Detector], ...]
    # From the warm-up's samples, of shape (channels, n), with NaN in pauses.
    choose_width: Callable[[Floats, DetectorSettings], int]
