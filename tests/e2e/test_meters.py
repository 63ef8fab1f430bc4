"""Real meters with their real times give the library's events, across a kill and a rescale.

Without the public data, generated meters stand in for them.
"""

import time
from random import Random

import numpy as np

from benchmarks.data import DEFAULT_FOLDER, Data
from segstream.core import segment
from segstream.job.local import wait_until

from .fault_rig import FaultRig
from .faults import kill_taskmanager, rescale
from .hourly_streams import HOUR_MS
from .rig import START_MS, Rig

HOURS = 24 * 168
SOURCES = {
    "office": ("electricity", "b0"),
    "laboratory": ("electricity", "b2"),
    "register": ("electricity", "b4"),
    "district": ("water", "DMA_1"),
    "airport": ("weather", "w2_temp"),
    "room": ("smarthome", "Room1_Humidity"),
}
DETECTOR = {"timezone": "Europe/London", "holidays": "GB"}
OVERRIDES = {"register": {"measure": "counter"}, "room": {"hold": True}}
# The office gets gross changes. Two begin just before a restore, and so are decided after it.
STEPS = (900, HOURS // 3 - 1, 2 * HOURS // 3 - 1, 3260)
FIELDS = ("index", "detected_index", "kind", "deviation")


def recorded(source, name):
    [sensor] = (one for one in Data(DEFAULT_FOLDER).sensors(source) if one.name == name)
    kept = sensor.times < sensor.times[0] + HOURS * HOUR_MS
    return sensor.times[kept], sensor.samples[kept]


def generated(source, name):
    random = np.random.default_rng(list(name.encode()))
    uneven = source in ("weather", "smarthome")
    hours = np.arange(HOURS) + uneven * random.uniform(0, 0.9, HOURS)
    load = 20 + np.where(hours // 24 % 7 < 5, 10, 3) * np.sin(np.pi * hours / 24) ** 4
    samples = random.normal(load + 6 * (hours > random.integers(1000, 3000))).round(1)
    samples[random.random(HOURS) < 0.02 * (source == "water")] = np.nan
    return START_MS + (HOUR_MS * hours).astype(int), samples


class Meter:
    """A stream's readings, and the library's events for all of them."""

    def __init__(self, name):
        load = recorded if (DEFAULT_FOLDER / "sensors").is_dir() else generated
        times, samples = load(*SOURCES[name])
        if name == "register":
            samples = np.nancumsum(samples) % 100_000
        if name == "office":
            samples += 8 * np.nanstd(samples) * (np.searchsorted(STEPS, range(HOURS), "right") % 2)
        self.name, self.sent = name, 0
        self.readings = [
            {"stream": name, "timestamp": at, "value": None if np.isnan(value) else value}
            for at, value in zip(times.tolist(), samples.tolist(), strict=True)
        ]
        settings = DETECTOR | OVERRIDES.get(name, {})
        self.changes = segment(samples, times=times.astype("datetime64[ms]"), **settings)

    def until(self, stop):
        start, self.sent = self.sent, stop
        return self.readings[start:stop]

    def expected(self):
        return [
            [getattr(change, name) for name in FIELDS]
            + [
                at.astype("datetime64[ms]").astype(int)
                for at in (change.time, change.detected_time)
            ]
            for change in self.changes
        ]


class MeterRig(Rig):
    threaded, random = False, Random(0)
    start, restores = FaultRig.start, FaultRig.restores

    def send_sixths(self, meters, sixths):
        for meter in meters:
            self.send(*meter.until(len(meter.readings) * sixths // 6))
        self.producer.flush()

    def events_of(self, meters):
        self.settle()
        self.job.wait_for_checkpoint()
        events, names = self.read(self.changes), (*FIELDS, "timestamp", "detected_timestamp")
        return {
            meter.name: [[e[name] for name in names] for e in events if e["stream"] == meter.name]
            for meter in meters
        }


def the_deciding_sample_goes_on_at_once(rig, office):
    change = next(one for one in office.changes if one.detected_index >= STEPS[-1])
    assert change.deviation
    assert change.detected_index < STEPS[-1] + 24
    rig.send(*office.until(change.detected_index - 3))
    rig.settle()
    # The buffer also flushes a stream that falls silent. At this pace, that takes ten seconds.
    for pause in (1, 3, 3):
        rig.send(*office.until(office.sent + 1))
        time.sleep(pause)
    before = rig.written()
    rig.send(*office.until(change.detected_index + 1))
    wait_until(lambda: rig.written() > before, "the event", timeout=8)
    assert (
        rig.events_of([office])["office"] == office.expected()[: office.changes.index(change) + 1]
    )


def test_meters_give_the_librarys_events_across_a_kill_and_a_rescale(broker, cluster, tmp_path):
    meters = [Meter(name) for name in SOURCES]
    office = meters[0]
    thirds = {3 * one.detected_index // HOURS for one in office.changes if one.deviation}
    assert thirds >= {0, 1, 2}, "the baseline must report before and after each restore"
    assert sum(bool(meter.changes) for meter in meters) > 1

    overrides = [{"match": name, **settings} for name, settings in OVERRIDES.items()]
    with MeterRig(broker, cluster, tmp_path, detector=DETECTOR, overrides=overrides) as rig:
        rig.start(2, "hashmap")
        rig.send_sixths(meters, 1)
        rig.settle()
        rig.send_sixths(meters, 2)
        kill_taskmanager(rig)
        rig.send_sixths(meters, 4)
        rig.settle()
        rescale(rig, 3, "rocksdb")
        the_deciding_sample_goes_on_at_once(rig, office)
        rig.send_sixths(meters, 6)
        rig.send(*({"stream": meter.name, "end": True} for meter in meters))

        assert rig.events_of(meters) == {meter.name: meter.expected() for meter in meters}
        assert rig.read(rig.letters) == []
