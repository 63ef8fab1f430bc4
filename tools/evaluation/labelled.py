"""Read a folder of series whose change points are known."""

import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..files.recording import Recording
from ..tables.options import FileError, Notify, ReadOptions
from ..tables.table import Floats

INDEX = "desc.txt"
ARCHIVE = "data.npz"
TIMES = "times.npz"
STATES = "states.txt"
_LOG_SUFFIXES = {".csv", ".tsv", ".jsonl", ".ndjson", ".parquet"}
_SERIES_SUFFIXES = (".txt", ".npy", *sorted(_LOG_SUFFIXES))

_Timed = tuple[Floats, NDArray[np.datetime64] | None]


@dataclass(frozen=True, eq=False)
class Series:
    """A finite stream with its labels."""

    name: str
    samples: Floats
    """Shape (n, channels)."""
    change_points: tuple[int, ...]
    width: int | None = None
    """The annotated width, for detectors that cannot learn one."""
    states: tuple[str, ...] = ()
    """The label of each segment, if they have any."""
    times: NDArray[np.datetime64] | None = None


def load_folder(
    folder: Path,
    label: str | None = None,
    options: ReadOptions | None = None,
    notify: Notify = lambda message: None,
) -> list[Series]:
    """Read the series that ``desc.txt`` lists, or, given a ``label`` column, every log.

    A line of ``desc.txt`` is ``name,width,change point,...``, and one of ``states.txt``, if there
    is one, is ``name,state,...``. In a log, the labels are the states, and a change point is each
    row where the label differs from the row before.
    """
    options = options or ReadOptions()
    if not folder.is_dir():
        raise FileError(f"{folder} is not a folder; name the folder that holds the series")
    if label is None:
        return _with_states(_listed_series(folder, options, notify), folder / STATES, notify)
    logs = sorted(path for path in folder.iterdir() if _is_log(path))
    if not logs:
        raise FileError(f"{folder} holds no {', '.join(sorted(_LOG_SUFFIXES))} file")
    return [_log_series(path, label, options, notify) for path in logs]


def _is_log(path: Path) -> bool:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return suffix in _LOG_SUFFIXES and path.is_file() and not path.name.startswith(".")


def _listed_series(folder: Path, options: ReadOptions, notify: Notify) -> list[Series]:
    index = folder / INDEX
    try:
        lines = index.read_text(encoding="utf-8-sig").splitlines()
    except FileNotFoundError:
        raise FileError(
            f"{folder} has no {INDEX}; add one with a line 'name,width,change point,...' for each "
            "series, or name the files' column of labels with --label"
        ) from None
    except (OSError, UnicodeError) as error:
        raise FileError(f"{index} cannot be read as UTF-8 text: {error}") from None
    series = []
    for number, line in enumerate(lines, start=1):
        name, *cells = (cell.strip() for cell in line.split(","))
        if not (name or any(cells)):
            continue
        place = f"{index}, line {number}"
        if not (name and cells and all(cell.isdecimal() for cell in cells if cell)):
            raise FileError(
                f"{place}: expected 'name,width,change point,...' with whole numbers from 0 up; "
                "the width may be empty"
            )
        samples, times = _named_samples(folder, name, options, notify)
        points = sorted({int(cell) for cell in cells[1:] if cell})
        if points and points[-1] > len(samples):
            raise FileError(
                f"{place}: change point {points[-1]} lies beyond the {len(samples)} samples of "
                f"{name}; give sample indices from 0, not times"
            )
        inner = tuple(point for point in points if 0 < point < len(samples))
        width = int(cells[0]) if cells[0] else None
        series.append(Series(name, samples, inner, width, times=times))
    if not series:
        raise FileError(f"{index} lists no series")
    return series


def _with_states(series: list[Series], path: Path, notify: Notify) -> list[Series]:
    """States that do not fit are left out, since the change points can still be scored."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except FileNotFoundError:
        return series
    except (OSError, UnicodeError) as error:
        notify(f"{path} is left out, since it cannot be read as UTF-8 text: {error}")
        return series
    rows = ([cell.strip() for cell in line.split(",")] for line in lines)
    listed = {name: tuple(filter(None, cells)) for name, *cells in rows}
    labelled = []
    for one in series:
        states, needed = listed.get(one.name, ()), len(one.change_points) + 1
        if len(states) != needed:
            notify(
                f"{path}: the states of {one.name} are not scored, since it has {len(states)} for "
                f"{needed} segments; write 'name,state,...' with one for each"
            )
        labelled.append(replace(one, states=states) if len(states) == needed else one)
    return labelled


def _named_samples(folder: Path, name: str, options: ReadOptions, notify: Notify) -> _Timed:
    for suffix in (*_SERIES_SUFFIXES, ""):
        if (path := folder / f"{name}{suffix}").is_file():
            return _read(path, options, notify)
    archive = folder / ARCHIVE
    try:
        with np.load(archive) as arrays:
            samples = np.asarray(arrays[name], dtype=np.float64)
    except (FileNotFoundError, KeyError):
        raise FileError(f"{folder} has no {name}.txt, and no {name} in {ARCHIVE}") from None
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile):
        raise FileError(f"{archive} holds no readable array of numbers for {name}") from None
    if samples.ndim not in (1, 2) or not samples.size:
        raise FileError(f"{archive}: {name} has shape {samples.shape}; use (n,) or (n, channels)")
    if options.columns or options.exclude:
        raise FileError(f"--column and --exclude do not apply to the arrays of {archive}")
    return samples.reshape(len(samples), -1), _archived_times(folder / TIMES, name, len(samples))


def _archived_times(path: Path, name: str, count: int) -> NDArray[np.datetime64] | None:
    try:
        with np.load(path) as arrays:
            times = np.asarray(arrays[name]).astype("datetime64[ms]").reshape(count)
    except (FileNotFoundError, KeyError):
        return None
    except (OSError, EOFError, TypeError, ValueError, zipfile.BadZipFile):
        raise FileError(f"{path} must hold {count} epoch milliseconds for {name}") from None
    return times


def _log_series(path: Path, label: str, options: ReadOptions, notify: Notify) -> Series:
    only_label = replace(options, columns=(label,), exclude=())
    try:
        labels, _ = _read(path, only_label, lambda message: None)
    except FileError as error:
        cause, is_text, _ = str(error).partition(" is not a number")
        if is_text:
            raise FileError(f"{cause}{is_text}; write each label as a number") from None
        raise FileError(cause.replace("--column", "--label")) from None
    if labels.shape[1] != 1:
        raise FileError(f"{path}: --label {label!r} matches several columns; name one")
    samples, times = _read(path, replace(options, exclude=(*options.exclude, label)), notify)
    if len(samples) != len(labels):
        raise FileError(f"{path}: some records have no {label}; give each one a label")
    # An empty cell carries the label before it on.
    rows = np.flatnonzero(~np.isnan(labels[:, 0]))
    points = rows[1:][np.diff(labels[rows, 0]) != 0]
    states = tuple(map(str, (labels[[*rows[:1], *points], 0] + 0.0).tolist()))
    name = Path(path.name.removesuffix(".gz")).stem
    return Series(name, samples, tuple(points.tolist()), states=states, times=times)


def _read(path: Path, options: ReadOptions, notify: Notify) -> _Timed:
    blocks = list(Recording(str(path), options, notify))
    if len({block.stream for block in blocks}) != 1:
        raise FileError(f"{path} must hold exactly one stream; save each in a file of its own")
    clocks = [block.times for block in blocks if block.times is not None]
    times = np.concatenate(clocks).astype("datetime64[us]") if len(clocks) == len(blocks) else None
    if times is not None and (times[1:] < times[:-1]).any():
        notify(f"{path} is scored without its times, since they go back")
        times = None
    return np.concatenate([block.samples for block in blocks]), times
