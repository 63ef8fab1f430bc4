"""The segmenter's bytes.

    magic "SGST" | version: u16 | header length: u32 | header: JSON | arrays | CRC-32: u32

Numbers are little-endian, and the checksum covers all before it. The header holds every setting,
the counters, and each array's name, type and shape, in the order in which the arrays follow.
The engine, each detector and the labeller save, load and check their own part of both.
"""

import json
import math
import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from .detectors import DETECTORS
from .engine.engine import Engine
from .engine.gaps import Gaps
from .errors import StateError
from .settings import OPTIONS, DetectorSettings
from .states.labeller import Labeller
from .stored import Arrays, Stored, are_counts, require

VERSION = 3
_MAGIC = b"SGST"
_PREFIX = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<f8", "<f4", "<i8", "<u4", "<u2", "<i2", "|u1")
# Streams mostly have the same settings, which are then checked once and held once.
_shared_settings = lru_cache(maxsize=64, typed=True)(DetectorSettings)


def dump(settings: DetectorSettings, engine: Engine | None, labeller: Labeller) -> bytes:
    """Write a segmenter's state. It has no engine before its first sample."""
    values = {name: getattr(settings, name) for name in OPTIONS}
    header, arrays = stored = Stored({"settings": values, "stream": [0, 0, False]}, {})
    if engine:
        header["stream"] = [engine.gaps.next_index, engine.previous_index, engine.ended]
        engine.save(stored)
    labeller.save(stored)
    header["arrays"] = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header, separators=(",", ":")).encode()
    parts = [_PREFIX.pack(_MAGIC, VERSION, len(text)), text]
    body = b"".join(parts + [array.tobytes() for array in arrays.values()])
    return body + _CHECKSUM.pack(zlib.crc32(body))


def restore(data: bytes) -> tuple[DetectorSettings, Engine | None, Labeller]:
    """The inverse of :func:`dump`."""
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
        arrays = _arrays(header["arrays"], body[_PREFIX.size + length :])
        settings = _shared_settings(**header["settings"])
        if version == 1:
            _upgrade(header, settings)
        stored, labeller = Stored(header, arrays), Labeller()
        engine = _engine(settings, stored, labeller)
        if "naming" in header:
            labeller.load(stored, settings)
        elif engine and engine.running:  # Format 1 named no states, so that begins here.
            labeller.begin(engine.progress.segment_start, engine.previous_index, after_change=False)
        return settings, engine, labeller
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise StateError(f"the segmenter's state is damaged: {error}") from error


def _upgrade(header: dict[str, Any], settings: DetectorSettings) -> None:
    """Format 1 knew one boundary, and an unset warm-up lasted a whole window. It now ends soon."""
    if "progress" in header:
        progress = header["progress"] = dict(header["progress"])
        progress["cuts"] = [progress.pop("settled_at")]
        if progress["width"] is None:
            soonest = max(header["gaps"][1] + 1, progress["seen"] + settings.warmup_length)
            progress["warm_at"] = min(progress["warm_at"], soonest)


def _arrays(entries: list[Any], data: memoryview) -> Arrays:
    arrays, position = {}, 0
    for name, dtype, shape in entries:
        require(dtype in _TYPES and are_counts(*shape), "an array's type or shape is invalid")
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), position).reshape(shape)
        position += arrays[name].nbytes
    require(position == len(data), "the arrays do not fill it")
    return arrays


def _engine(settings: DetectorSettings, stored: Stored, labeller: Labeller) -> Engine | None:
    n_samples, previous_index, ended = stored.header["stream"]
    gaps = Gaps.load(stored) if "gaps" in stored.header else None
    counted = n_samples == (gaps.next_index if gaps else 0)
    require(are_counts(n_samples, previous_index) and counted, "a counter is invalid")
    if gaps is None:
        return None
    engine = Engine(settings, DETECTORS, gaps, previous_index, labeller)
    engine.load(stored)
    engine.ended = bool(ended)
    return engine
