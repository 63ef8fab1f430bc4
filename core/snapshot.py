"""The segmenter's bytes.

    magic "SGST" | version: u16 | header length: u32 | header: JSON | arrays | CRC-32: u32

Numbers are little-endian, and the checksum covers all before it. The header holds every setting,
the counters, and each array's name, type and shape, in the order in which the arrays follow.
Each of the segmenter's parts, and each detector, saves, loads and checks its own share of both.
"""

import json
import math
import struct
import zlib
from functools import lru_cache
from typing import Any

import numpy as np

from .engine.gaps import Gaps
from .errors import StateError
from .flow import Flow
from .samples import STRIDE
from .seasons.detector import Seasons
from .settings import OPTIONS, DetectorSettings
from .states.labeller import Labeller
from .stored import Arrays, Stored, are_counts, require
from .timing.clock import Clock
from .timing.timeline import Timeline
from .timing.times import UNKNOWN

VERSION = 3
_MAGIC = b"SGST"
_PREFIX = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_TYPES = ("<f8", "<f4", "<i8", "<u4", "<u2", "<i2", "|u1")
_FAULTS = (ValueError, TypeError, LookupError, OverflowError, RecursionError)
# Streams mostly have the same settings, which are then checked once and held once.
_shared_settings = lru_cache(maxsize=64, typed=True)(DetectorSettings)


def dump(flow: Flow) -> bytes:
    """Write a segmenter's state."""
    values = {name: getattr(flow.settings, name) for name in OPTIONS}
    header, arrays = stored = Stored({"settings": values}, {})
    if flow.engine:
        header["run"] = [flow.engine.previous_index, flow.engine.ended]
    for part in (
        flow.engine,
        flow.seasons,
        flow.clock,
        flow.measure,
        flow.resampler,
        flow.labeller,
    ):
        if part is not None:
            part.save(stored)
    header["arrays"] = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    text = json.dumps(header, separators=(",", ":")).encode()
    head = [_PREFIX.pack(_MAGIC, VERSION, len(text)), text]
    body = b"".join(head + [array.tobytes() for array in arrays.values()])
    return body + _CHECKSUM.pack(zlib.crc32(body))


def restore(data: bytes) -> Flow:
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
        stored = Stored(header, arrays)
        if version == 1:
            _upgrade_1(header, settings)
        if version <= 2:
            _upgrade_2(stored, settings)
        return _flow(stored, settings)
    except (*_FAULTS, struct.error, zlib.error) as error:
        raise StateError(f"the segmenter's state is damaged: {error}") from error


def _upgrade_1(header: dict[str, Any], settings: DetectorSettings) -> None:
    """Format 1 knew one boundary, and an unset warm-up lasted a whole window. It now ends soon."""
    if "progress" in header:
        progress = header["progress"] = dict(header["progress"])
        progress["cuts"] = [progress.pop("settled_at")]
        if progress["width"] is None:
            soonest = max(header["gaps"][1] + 1, progress["seen"] + settings.warmup_length)
            progress["warm_at"] = min(progress["warm_at"], soonest)


def _upgrade_2(stored: Stored, settings: DetectorSettings) -> None:
    """Format 2 had no times. From each of some positions on, its indices were higher by a shift.

    All its channels had the same boundaries.
    """
    header, arrays = stored
    count, *header["run"] = header["stream"]
    header["clock"] = [count, len(arrays.get("held", ())), UNKNOWN, UNKNOWN, 0]
    if "progress" in header:
        cuts = header["progress"]["cuts"]
        header["progress"]["boundary"] = cuts[-1]
        arrays["boundaries"] = np.tile(np.array(cuts, np.int64), (header["clock"][1], 1))
    if kept := "gaps" in header and header["gaps"][1]:
        require(are_counts(kept), "the gaps are invalid")
        start = max(kept - settings.window - STRIDE - 1, 0)
        positions, (firsts, shifts) = np.arange(start, kept), arrays["shifts"]
        indices = positions + shifts[(np.searchsorted(firsts, positions, "right") - 1).clip(0)]
        for name, values in (("indices", indices), ("times", np.full(len(indices), UNKNOWN))):
            timeline = Timeline(start)
            timeline.extend(values)
            timeline.save(stored, name)


def _arrays(entries: list[Any], data: memoryview) -> Arrays:
    arrays, position = {}, 0
    for name, dtype, shape in entries:
        require(dtype in _TYPES and are_counts(*shape), "an array's type or shape is invalid")
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), position).reshape(shape)
        position += arrays[name].nbytes
    require(position == len(data), "the arrays do not fill it")
    return arrays


def _flow(stored: Stored, settings: DetectorSettings) -> Flow:
    flow, header = Flow(settings, Labeller()), stored.header
    flow.clock = Clock.load(stored)
    flow.set_channels(flow.clock.channels)
    flow.measure.load(stored)
    flow.resampler.load(stored)
    channels = flow.measure.inner_channels
    if "seasons" in header:
        flow.seasons = Seasons(settings, channels)
        flow.seasons.load(stored)
    if "gaps" in header:
        (previous_index, ended), gaps = header["run"], Gaps.load(stored)
        require(are_counts(previous_index), "a counter is invalid")
        require(flow.clock.count and gaps.channels == channels, "the channels are invalid")
        flow.engine = flow.new_engine(gaps, previous_index)
        flow.engine.load(stored)
        flow.engine.ended = bool(ended)
    if "naming" in header:
        flow.labeller.load(stored, settings)
    elif (engine := flow.engine) and engine.running:  # Format 1 named no states.
        start = engine.progress.segment_start
        flow.labeller.begin(start, engine.previous_index, after_change=False)
    return flow
