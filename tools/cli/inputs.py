"""The files named on the command line, as one run of blocks."""

import sys
from collections.abc import Iterator
from dataclasses import replace

from rich.progress import Progress

from ...operators.settings import Fields, Rules
from ..files.block import Block
from ..files.recording import Recording
from ..files.source import STDIN
from ..tables.options import ReadOptions
from .errors import USAGE, UserError
from .terminal import note, plain


def read_blocks(
    paths: list[str],
    options: ReadOptions,
    fields: Fields,
    bar: Progress,
    rules: Rules | None = None,
) -> Iterator[Block]:
    """A stream that is in several files goes on from one to the next.

    With a job's `rules`, messages are taken and ordered as that job would.
    """
    if STDIN in paths and sys.stdin.isatty():
        raise UserError("name a file, or pipe samples into standard input", USAGE)
    task = bar.add_task("Reading", total=None)
    seen: dict[str, tuple[int, Block]] = {}
    n_samples = 0
    for number, path in enumerate(paths):
        recording = Recording(path, options, lambda message: note(message, "yellow"), fields, rules)
        for count, block in enumerate(recording):
            for remark in () if count else filter(None, [recording.columns, recording.for_job]):
                note(f"{recording.label}: {remark}")
            empty = replace(block, samples=block.samples[:0].copy(), times=None)
            began, first = seen.setdefault(block.stream, (number, empty))
            if began != number:
                if (first.channels, first.samples.shape) != (empty.channels, empty.samples.shape):
                    raise UserError(
                        f"stream {block.stream} has other columns in {path} than in "
                        f"{paths[began]}; pick the same ones with --column"
                    )
                note(f"{path}: stream {block.stream} goes on from {paths[began]}", "yellow")
                seen[block.stream] = number, first
            yield block
            n_samples += len(block.samples)
            bar.update(
                task,
                description=f"{plain(path)}: {n_samples:,} samples",
                completed=number + (recording.share_read or 0),
                total=len(paths) if recording.share_read else None,
            )
