"""The segmenter's bytes.

    magic "SGST" | version: u16 | header length: u32 | header: JSON | arrays | CRC-32: u32

Numbers are little-endian, and the checksum covers all before it. The header holds every setting,
the counters, and each array's name, type and shape, in the order in which the arrays follow.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from dataclasses import asdict
from typing import Any

import numpy as np

from .engine import Engine, Progress
from .errors import StateError
from .gaps import LARGEST, Gaps
from .history import History
from .knn import BATCH
from .neighbourhood import Arrays
from .settings import MAX_CHANNELS, WIDTHS_PER_WINDOW, DetectorSettings
from .stream import Stream

VERSION = 1
_MAGIC = b"SGST"
_PREFIX = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<f8", "<f4", "<i8", "<u4", "<u2", "|u1")


def dump(stream: Stream) -> bytes:
    """Write a stream's state."""
    header: dict[str, Any] = {
        "settings": asdict(stream.settings),
        "stream": [stream.n_samples, stream.segment_start, stream.ended],
    }
    arrays: Arrays = {}
    if gaps := stream.gaps:
        header["gaps"] = [gaps.run, gaps.kept]
        arrays["held"] = gaps.held
        arrays["shifts"] = np.array([gaps.positions, gaps.shifts], np.int64)
    if engine := stream.engine:
        history = engine.history
        header["progress"] = asdict(engine.progress)
        first = max(history.offset, history.count - history.kept)
        arrays["samples"] = history.between(first, history.count)
        if engine.shape:
            header["track"], stored = engine.shape.save()
            arrays |= stored
    header["arrays"] = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header, separators=(",", ":")).encode()
    parts = [_PREFIX.pack(_MAGIC, VERSION, len(text)), text]
    body = b"".join(parts + [array.tobytes() for array in arrays.values()])
    return body + _CHECKSUM.pack(zlib.crc32(body))


def restore(data: bytes) -> Stream:
    """Read a stream's state. Kernels check no bounds, so every index is checked here."""
    if len(data) < _PREFIX.size + _CHECKSUM.size or data[:4] != _MAGIC:
        raise StateError("these bytes are not a segmenter's state")
    _, version, length = _PREFIX.unpack_from(data)
    body = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.unpack_from(data, len(body))[0] != zlib.crc32(body):
        raise StateError("the segmenter's state is damaged: its checksum does not match")
    if version > VERSION:
        raise StateError(
            f"the segmenter's state has format {version}, newer than format {VERSION} "
            "of this segstream; upgrade segstream"
        )
    try:
        header = json.loads(bytes(body[_PREFIX.size : _PREFIX.size + length]))
        return _stream(header, _arrays(header["arrays"], body[_PREFIX.size + length :]))
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise StateError(f"the segmenter's state is damaged: {error}") from error


def _arrays(entries: list[Any], data: memoryview) -> Arrays:
    arrays, position = {}, 0
    for name, dtype, shape in entries:
        _require(dtype in _TYPES and _counts(*shape), "an array's type or shape is invalid")
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), position).reshape(shape)
        position += arrays[name].nbytes
    _require(position == len(data), "the arrays do not fill it")
    return arrays


def _stream(header: dict[str, Any], arrays: Arrays) -> Stream:
    n_samples, segment_start, ended = header["stream"]
    _require(_counts(n_samples, segment_start), "a counter is invalid")
    stream = Stream(DetectorSettings(**header["settings"]), n_samples, segment_start)
    stream.ended = bool(ended)
    if "gaps" in header:
        (run, kept), held = header["gaps"], arrays["held"].astype(np.float64)
        positions, shifts = arrays["shifts"].tolist()
        _require(held.ndim == 1 and 1 <= len(held) <= MAX_CHANNELS, "the channels are invalid")
        _require(positions and _counts(run, kept, *positions, *shifts), "the gaps are invalid")
        stream.gaps = Gaps(held, run, kept, positions, shifts)
        _require(("progress" in header) == (kept > 0), "the samples are missing")
        if kept:
            stream.engine = _engine(stream, stream.gaps, header, arrays)
    return stream


def _engine(stream: Stream, gaps: Gaps, header: dict[str, Any], arrays: Arrays) -> Engine:
    settings, samples, count = stream.settings, arrays["samples"], gaps.kept
    history = History(len(gaps.held), settings.window, offset=count - samples.shape[1])
    shape = (len(gaps.held), min(count + 1, history.kept))
    _require(samples.shape == shape and not (abs(samples) > LARGEST).any(), "bad samples")
    history.append(samples.T)

    progress = Progress(**header["progress"])
    seen, warm_at, segment_start, settled_at, width, usual = asdict(progress).values()
    _require(
        _counts(seen, warm_at, segment_start, settled_at) and math.isfinite(usual),
        "a counter is invalid",
    )
    if width is None:
        valid = segment_start == seen <= count < warm_at <= seen + settings.window
    else:
        valid = _counts(width) and 3 <= width <= settings.window // WIDTHS_PER_WINDOW
        valid &= count - BATCH < seen <= count and max(warm_at, segment_start) <= count
    _require(valid and segment_start <= settled_at, "the progress does not fit the samples")

    engine = Engine(settings, history, progress)
    if engine.shape and width:
        track = header["track"]
        first, start, stop, pattern = (
            track[name] for name in ("first", "start", "stop", "pattern")
        )
        _require(_counts(first, start, stop, pattern, track["candidate"] + 1), "a row is invalid")
        valid = max(seen - settings.window, segment_start, first) <= start <= seen
        valid &= stop == max(start, seen - width + 1) and width <= pattern <= settings.window
        _require(valid, "the rows do not fit the samples")
        engine.shape.load(track, arrays)
    return engine


def _counts(*values: object) -> bool:
    return all(type(value) is int and 0 <= value < 2**62 for value in values)


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)
