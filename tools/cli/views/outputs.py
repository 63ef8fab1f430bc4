"""The files that a command writes: checked before its work begins, and drawn after it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import USAGE, UserError
from ..terminal import note

if TYPE_CHECKING:
    from ..streams import RecordedStream

MAX_PLOTTED = 12
_PICTURES = (".png", ".svg", ".pdf")


def check_outputs(plot: Path | None, job_file: Path | None) -> None:
    if plot and plot.suffix.lower() not in _PICTURES:
        raise UserError(f"--plot {plot} must end in one of {', '.join(_PICTURES)}", USAGE)
    for path in filter(None, (plot, job_file)):
        if not path.parent.is_dir():
            raise UserError(f"cannot write {path}: there is no folder {path.parent}", USAGE)


def save_plot(streams: list[RecordedStream], path: Path) -> None:
    """Draw the first streams, which must have been traced."""
    from .plot import draw

    draw(streams[:MAX_PLOTTED], path)
    some = f" (the first {MAX_PLOTTED} of {len(streams)} streams)"
    note(f"Drew {path}{some if len(streams) > MAX_PLOTTED else ''}.")
