"""Made-up samples in the layouts of loggers, historians and topics, with the right result of each.

A flow steps at `STEP`, and a load stays as it is. Unless a layout says otherwise, there is a sample
every minute from `START`.
"""

import base64
import json
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np

N, STEP = 540, 270
START = datetime(2024, 9, 16, 6, tzinfo=timezone.utc)
_noise = np.random.default_rng(14).normal(0, 0.25, (3, N))
FLOW = (8 + 4 * (np.arange(N) >= STEP) + _noise[0]).round(2).tolist()
LOAD, HEAT = (70 + _noise[1]).round(2).tolist(), (41 + _noise[2]).round(2).tolist()
MINUTES = START.timestamp() + 60 * np.arange(N)
BOTH = {"flow": FLOW, "load": LOAD}


@dataclass(frozen=True)
class Row:
    i: int
    flow: float
    load: float
    heat: float

    @property
    def at(self):
        return START + timedelta(minutes=self.i)

    @property
    def s(self):
        return int(self.at.timestamp())

    @property
    def iso(self):
        return f"{self.at:%Y-%m-%dT%H:%M:%SZ}"

    @property
    def plain(self):
        return f"{self.at:%Y-%m-%d %H:%M:%S}"

    @property
    def west(self):
        return self.at - timedelta(hours=7)

    @property
    def both(self):
        return {"flow": self.flow, "load": self.load}


ROWS = [Row(i, *cells) for i, cells in enumerate(zip(FLOW, LOAD, HEAT, strict=True))]
DOZENS = [ROWS[start : start + 12] for start in range(0, N, 12)]


@dataclass(frozen=True)
class Export:
    """`streams` has each stream's channels, by name if there are several. `seconds` are the times
    of the first stream, and `said` the words that must be in the notes."""

    text: str
    streams: dict
    seconds: object
    said: tuple


EXPORTS = {}


def add(name, *parts, gives, seconds=MINUTES, said=()):
    """Each part is a line, a function that gives a row's, or a list of lines. Objects are JSON."""
    lines = []
    for part in parts:
        lines += map(part, ROWS) if callable(part) else [part] if type(part) is str else part
    text = "".join(f"{line if type(line) is str else json.dumps(line)}\n" for line in lines)
    EXPORTS[name] = Export(text, gives, seconds, said)


def alone(samples):
    return {"log": samples}


def in_rounds(line):
    return [
        line(row, k, name, value)
        for row in ROWS
        for k, (name, value) in enumerate(row.both.items())
    ]


def one_by_one(line):
    return [line(row, k, name, row.both[name]) for k, name in enumerate(BOTH) for row in ROWS]


def gaps(samples, rows):
    return [np.nan if i in rows else value for i, value in enumerate(samples)]


def encoded(message):
    return base64.b64encode(json.dumps(message).encode()).decode()


# Loggers
TOA5 = [
    '"TOA5","Weir","CR1000X","7731","Std.05","CPU:weir.CR1X","4410","Minutes"',
    '"TIMESTAMP","RECORD","Flow_Avg","Load"',
    '"TS","RN","litres/second","arb"',
    '"","","Avg","Smp"',
]
CAMPBELL = alone({"Flow_Avg": FLOW, "Load": LOAD})


def toa5(r, record=None):
    return f'"{r.plain}",{r.i if record is None else record},{r.flow},{r.load}'


add("toa5", TOA5, toa5, gives=CAMPBELL, said=("RECORD",))
add("toa5, reset", TOA5, lambda r: toa5(r, (r.i + 900) % 1000), gives=CAMPBELL, said=("RECORD",))
add("toa5, joined", TOA5, [*map(toa5, ROWS[:99])], TOA5, [*map(toa5, ROWS[99:])], gives=CAMPBELL)
add("toa5, without its first line", TOA5[1:], toa5, gives=CAMPBELL)
add(
    "toa5, five rows with a time of the maximum",
    [TOA5[0], TOA5[1] + ',"Flow_TMx"', TOA5[2] + ',""', TOA5[3] + ',"TMx"'],
    [f'{toa5(r)},"{r.plain}"' for r in ROWS[:5]],
    gives=alone({"Flow_Avg": FLOW[:5], "Load": LOAD[:5]}),
    seconds=MINUTES[:5],
    said=("Flow_TMx",),
)
HOBO = '"Date Time, GMT-07:00","Flow, l/s (LGR S/N: 20)"'
add(
    "hobo",
    '"Plot Title: Weir"',
    f'"#",{HOBO},"Coupler Attached (LGR S/N: 20)"',
    lambda r: f"{r.i + 1},{r.west:%m/%d/%y %I:%M:%S %p},{r.flow},",
    f"{N + 1},09/16/24 08:01:12 AM,,Logged",
    gives=alone(FLOW),
    said=("UTC-07:00", "event"),
)
add(
    "hobo, plain",
    '"Plot Title: Weir"',
    HOBO,
    lambda r: f"{r.west:%Y/%m/%d %H:%M},{r.flow}",
    gives=alone(FLOW),
)
add(
    "hobo, padded",
    "Plot Title: Weir,,",
    HOBO + ',"Load, % (LGR S/N: 20)"',
    lambda r: f"{r.west:%m/%d/%Y %H:%M},{r.flow},{r.load}",
    gives=alone({"Flow, l/s (LGR S/N: 20)": FLOW, "Load, % (LGR S/N: 20)": LOAD}),
)
add(
    "hobo, year first",
    '"Plot Title: Weir"',
    '"Date Time, GMT+00:00","Flow"',
    lambda r: f"{START + timedelta(hours=r.i):%y/%m/%d %H:%M:%S},{r.flow}",
    gives=alone(FLOW),
    seconds=START.timestamp() + 3600 * np.arange(N),
)
add(
    "zone by its letters",
    "#,Date-Time (PDT),Flow",
    lambda r: f"{r.i},{r.west:%m/%d/%Y %H:%M},{r.flow}",
    gives=alone(FLOW),
)
add(
    "zone among the units",
    "time,flow",
    "UTC-7,l/s",
    lambda r: f"{r.west:%Y-%m-%d %H:%M},{r.flow}",
    gives=alone(FLOW),
)
add(
    "zone in the metadata",
    ["Site,Weir", "Time zone,America/Phoenix", "", "time,flow,load"],
    lambda r: f"{r.west:%Y-%m-%d %H:%M},{r.flow},{r.load}",
    gives=alone(BOTH),
)
add(
    "a serial number on the first row",
    "time,flow,Serial Number,Device",
    lambda r: f"{r.iso},{r.flow}," + ("," if r.i else "4471,EL-2"),
    gives=alone(FLOW),
)
add("signs set apart", "time,flow", lambda r: f"{r.iso},+ {r.flow}", gives=alone(FLOW))
add(
    "dates as digits", "MESS_DATUM;flow", lambda r: f"{r.at:%Y%m%d%H%M};{r.flow}", gives=alone(FLOW)
)
add(
    "a date in parts",
    "yr,mo,dy,hr,mn,flow",
    lambda r: f"{r.at:%Y,%m,%d,%H,%M},{r.flow}",
    gives=alone(FLOW),
    seconds=None,
)
add(
    "the date written once",
    "date,time,flow",
    lambda r: f"{'' if r.i else '2024-09-16'},{r.at:%H:%M},{r.flow}",
    gives=alone(FLOW),
)

# Instruments
HUNDREDTHS, MICROS = np.arange(N) / 100, (np.arange(N) - 50) * 2e-6


def labview(x_columns):
    return [
        *("LabVIEW Measurement\t", "Reader_Version\t2", f"X_Columns\t{x_columns}"),
        *("***End_of_Header***\t", "\t"),
    ]


SEGMENT = [
    *("Channels\t3\t\t\t", "Samples" + f"\t{N}" * 3 + "\t", "Date" + "\t2024/09/16" * 3 + "\t"),
    *("Time" + "\t06:00:00,25" * 3 + "\t", "X_Dimension" + "\tTime" * 3 + "\t"),
    *("X0" + "\t0.0000E+0" * 3 + "\t", "Delta_X" + "\t0.010000" * 3 + "\t"),
    *("***End_of_Header***\t\t\t\t", "X_Value\tflow\tload\theat\tComment"),
]
THREE = alone(BOTH | {"heat": HEAT})
NO_X = [f"\t{r.flow}\t{r.load}\t{r.heat}" for r in ROWS]
add(
    "labview",
    labview("One"),
    SEGMENT,
    lambda r: f"{r.i / 100:f}{NO_X[r.i]}",
    gives=THREE,
    seconds=HUNDREDTHS,
)
add("labview, no x", labview("No"), SEGMENT, NO_X, gives=THREE, seconds=HUNDREDTHS)
add(
    "labview, two segments",
    labview("No"),
    SEGMENT,
    NO_X[:450],
    "\t",
    SEGMENT,
    NO_X[450:],
    gives=THREE,
    seconds=HUNDREDTHS,
)
add(
    "physionet",
    ["'Elapsed time','flow','load'", "'hh:mm:ss.mmm','mV','mV'"],
    lambda r: f"'0:{r.i / 100:06.3f}',{r.flow},{r.load}",
    gives=alone(BOTH),
    seconds=HUNDREDTHS,
)
add(
    "physionet, dated",
    ["'Time and date','flow','load'", "'hh:mm:ss.mmm dd/mm/yyyy','mV','mV'"],
    lambda r: f"'[{r.at:%H:%M:%S.000 %d/%m/%Y}]',{r.flow},{r.load}",
    gives=alone(BOTH),
)
add(
    "physionet, numbered",
    "'sample #','flow','load'",
    lambda r: f"{r.i},{r.flow},{r.load}",
    gives=alone(BOTH),
    seconds=None,
)
add(
    "scope, numbered channels",
    ["x-axis,2,4", "second,Volt,Volt"],
    lambda r: f"{MICROS[r.i]:+.6E},{r.flow:+.4E},{r.load:+.4E}",
    gives=alone({"2": FLOW, "4": LOAD}),
    seconds=MICROS,
)
add(
    "scope, start and increment",
    ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-1.000000e-04,2.000000e-06"],
    lambda r: f"{r.i},{r.flow:e},{r.load:e},",
    gives=alone({"CH1": FLOW, "CH2": LOAD}),
    seconds=MICROS,
)
add(
    "scope, units",
    ["Time,A,B", "(us),(V),(V)", ""],
    lambda r: f"{2 * r.i - 100},{r.flow},{r.load}",
    gives=alone({"A": FLOW, "B": LOAD}),
    seconds=MICROS,
)
SIDE = ["Record Length,5.4e+02", "Sample Interval,2e-06", ",", "Source,CH2", "Probe Atten,10"]
add(
    "scope, header at the side",
    lambda r: f"{''.join(SIDE[r.i : r.i + 1]) or ','},,{MICROS[r.i]:.9f},{r.flow},",
    gives=alone(FLOW),
    seconds=MICROS,
    said=("nearly empty",),
)
add(
    "phone",
    "time,seconds_elapsed,flow,load",
    lambda r: f"{r.s}000000000,{60 * r.i + 0.013 * (r.i % 3)},{r.flow},{r.load}",
    gives=alone(BOTH),
    said=("seconds_elapsed",),
)
add(
    "spot checks",
    "time,load,by hand",
    lambda r: f"{r.plain},{r.load},{r.load if r.i % 130 == 5 else ''}",
    gives=alone(LOAD),
    said=("by hand (nearly empty)",),
)

# Historians
add(
    "ignition",
    "tagid,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp",
    in_rounds(lambda r, k, name, value: f"{31 + k},,{value},,,192,{1000 * r.s + 9 * k}"),
    gives={"31": FLOW, "32": LOAD},
)
add(
    "home assistant",
    "entity_id,state,last_changed",
    one_by_one(lambda r, k, name, value: f"{name},{'unavailable' if r.i == 77 else value},{r.iso}"),
    [f"door.{k},{'open' if r.i % 2 else 'shut'},{r.iso}" for k in range(3) for r in ROWS],
    gives={name: gaps(samples, [77]) for name, samples in BOTH.items()},
    said=("door.0, door.1, door.2",),
)
add(
    "influx, annotated",
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string",
    ",result,table,_start,_time,_value,_field,_measurement",
    one_by_one(lambda r, k, name, value: f",,{k},{ROWS[0].iso},{r.iso},{value},{name},weir"),
    gives=BOTH,
    said=("table",),
)
add(
    "wincc",
    '"VarName";"TimeString";"VarValue";"Time_ms"',
    in_rounds(
        lambda r, k, name, v: f'"{name}";"{r.at:%d.%m.%Y %H:%M:%S}";{v};{r.s * 11}'.replace(
            f"{v};", f"{v};".replace(".", ",")
        )
    ),
    gives=BOTH,
)

# Dumps of topics
add(
    "lists of readings",
    [[{"stream": "flow", "timestamp": r.s, "value": r.flow} for r in d] for d in DOZENS],
    gives={"flow": FLOW},
)
add(
    "lists of wide readings", [[{"ts": r.s} | r.both for r in d] for d in DOZENS], gives=alone(BOTH)
)
add(
    "blocks of objects",
    [{"stream": "flow", "values": [{"ts": r.s, "value": r.flow} for r in d]} for d in DOZENS],
    gives={"flow": FLOW},
)
add(
    "blocks of columns",
    [{"ts": [r.s for r in d], "flow": [r.flow for r in d]} for d in DOZENS],
    gives=alone(FLOW),
)
add(
    "senml",
    lambda r: [{"bn": "w:", "bt": r.s, "n": "flow", "v": r.flow}, {"n": "load", "v": r.load}],
    gives={"w:flow": FLOW, "w:load": LOAD},
)
PACK = in_rounds(lambda r, k, name, value: {"n": name, "t": 60 * r.i, "v": value})
add(
    "senml, one pack",
    [[{"bn": "w:", "bt": ROWS[0].s} | PACK[0], *PACK[1:]]],
    gives={"w:flow": FLOW, "w:load": LOAD},
)
add(
    "telegraf, two hosts",
    in_rounds(
        lambda r, k, name, v: {
            "name": "weir",
            "tags": {"host": name},
            "fields": {"x": v},
            "timestamp": r.s + k,
        }
    ),
    gives={"weir/flow": FLOW, "weir/load": LOAD},
)
add(
    "telegraf, two plugins in batches",
    lambda r: {
        "metrics": [
            {"name": name, "tags": {}, "fields": {name: v}, "timestamp": r.s}
            for name, v in r.both.items()
        ]
    },
    gives=BOTH,
)
add(
    "metrics that are not all sent",
    lambda r: {
        "timestamp": 1000 * r.s,
        "seq": r.i % 256,
        "metrics": [
            {"name": n, "value": v} for n, v in r.both.items() if n == "flow" or r.i % 90 > 20
        ],
    },
    gives={"flow": FLOW, "load": [r.load for r in ROWS if r.i % 90 > 20]},
    said=("seq",),
)
add(
    "sparkplug",
    lambda r: {
        "timestamp": 1000 * r.s,
        "metrics": [{"name": n, "datatype": 10, "doubleValue": v} for n, v in r.both.items()],
    },
    gives=BOTH,
)
add(
    "sparkplug, a birth and then aliases",
    lambda r: {
        "timestamp": 1000 * r.s,
        "metrics": [
            {"alias": alias, "doubleValue": v} | ({} if r.i else {"name": name, "datatype": 10})
            for alias, (name, v) in enumerate(r.both.items())
        ],
    },
    gives=BOTH,
)
add(
    "a counter that wraps",
    lambda r: {"timestamp": r.s, "load": r.load, "pkt": r.i % 256},
    gives=alone(LOAD),
    said=("pkt (a counter)",),
)
add(
    "a counter in the value",
    lambda r: {"stream": "w", "timestamp": r.s, "value": r.both | {"seq": r.i % 64}},
    gives={"w": BOTH},
    said=("seq",),
)
add(
    "debezium",
    lambda r: {
        "before": None,
        "after": {"id": r.i, "sensor_id": "w", "taken_at": r.s * 10**6, "flow": r.flow},
        "source": {"name": "plant", "ts_ms": 1000 * r.s + 8, "txId": 90 + r.i, "lsn": 120 * r.i},
        "op": "c",
        "ts_ms": 1000 * r.s + 70,
    },
    gives={"w": FLOW},
    said=("after.id", "source.lsn"),
)
add(
    "connect",
    lambda r: {
        "schema": {"type": "struct", "version": 3},
        "payload": {"device_id": "w", "ts": r.s, "flow": r.flow},
    },
    gives={"w": FLOW},
)
add(
    "the things network",
    lambda r: {
        "end_device_ids": {"device_id": "w"},
        "received_at": r.iso,
        "uplink_message": {
            "f_cnt": r.i,
            "frm_payload": encoded(r.i),
            "decoded_payload": {"flow": r.flow},
            "rx_metadata": [{"timestamp": 60_000_000 * r.i % 2**32, "snr": r.heat}],
        },
    },
    gives={"w": FLOW},
    said=("f_cnt",),
)
SERIES = [
    {
        "metric": {"__name__": name, "job": "plant"},
        "values": [[r.s, str(r.both[name])] for r in ROWS],
    }
    for name in BOTH
]
add(
    "prometheus",
    [{"status": "success", "data": {"resultType": "matrix", "result": SERIES}}],
    gives=BOTH,
)
add(
    "prometheus, indented",
    json.dumps({"data": {"result": SERIES[:1]}}, indent=1),
    gives={"flow": FLOW},
)
add("prometheus, a series a line", SERIES, gives=BOTH)
add(
    "victoria",
    [
        {"metric": {"__name__": n}, "values": v, "timestamps": [1000 * r.s for r in ROWS]}
        for n, v in BOTH.items()
    ],
    gives=BOTH,
)
add(
    "line protocol",
    "# export",
    lambda r: f"weir,site=n flow={r.flow},load={r.load} {r.s}000000000",
    gives={"weir/n": BOTH},
)
add(
    "line protocol, a counter",
    lambda r: f'weir flow={r.flow},sent={7 * r.i}i,mode="on" {r.s}',
    gives={"weir": FLOW},
    said=("sent",),
)
add(
    "line protocol, a point over several lines",
    [
        f"system {fields} {r.s}"
        for r in ROWS
        for fields in (f"flow={r.flow},load={r.load}", f"uptime={60 * r.i}i", 'since="1 day"')
    ],
    gives={"system": BOTH},
)
add(
    "bursts",
    [{"fs": 12, "x": [r.flow for r in d]} for d in DOZENS],
    gives=alone(FLOW),
    seconds=None,
)
add("opentsdb", [[{"metric": n, "dps": {r.s: r.both[n] for r in ROWS}} for n in BOTH]], gives=BOTH)


def kcat(r, payload, key="w"):
    return {
        "topic": "t",
        "partition": 1,
        "offset": r.i,
        "tstype": "create",
        "ts": 1000 * r.s,
        "broker": 2,
        "key": key,
        "payload": payload,
    }


add("kcat", lambda r: kcat(r, json.dumps({"value": r.flow})), gives={"w": FLOW})
add(
    "kcat, bare numbers", in_rounds(lambda r, k, name, value: kcat(r, str(value), name)), gives=BOTH
)
add(
    "kcat, a new key each time", lambda r: kcat(r, json.dumps(r.both), f"m{r.i}"), gives=alone(BOTH)
)
add("kcat, line protocol", lambda r: kcat(r, f"weir value={r.flow}", None), gives={"weir": FLOW})
add(
    "rest proxy",
    [
        [
            {
                "topic": "t",
                "key": "dw==",
                "value": encoded({"at": r.iso} | r.both),
                "partition": 0,
                "offset": r.i,
            }
            for r in ROWS
        ]
    ],
    gives={"w": BOTH},
)
add(
    "console consumer",
    in_rounds(lambda r, k, name, v: f"CreateTime:{r.s}000\t{name}\t" + json.dumps({"v": v})),
    gives=BOTH,
)
add(
    "mosquitto",
    in_rounds(lambda r, k, name, v: f"{name} " + json.dumps({"ts": r.s, "v": v})),
    gives=BOTH,
)
add(
    "iot hub",
    lambda r: {
        "EnqueuedTimeUtc": r.iso,
        "SystemProperties": {"generation": "638000000000000007"},
        "Body": encoded({"flow": r.flow}),
    },
    gives=alone(FLOW),
)

# Whole tables in JSON
ISO = [r.iso for r in ROWS]
add("columns", [{"time": ISO} | BOTH], gives=alone(BOTH))
add("columns, untimed", [BOTH], gives=alone(BOTH), seconds=None)
add(
    "columns of a web service",
    [
        {
            "latitude": 52.5,
            "hourly": {"time": ISO, "flow": FLOW},
            "daily": {"time": ISO[:2], "sum": [3, 4]},
        }
    ],
    gives=alone(FLOW),
    said=("latitude", "daily.sum"),
)
add(
    "columns by index",
    [{n: {f"{r.s}000": r.both[n] for r in ROWS} for n in BOTH}],
    gives=alone(BOTH),
)
add("rows by index", [{r.iso: r.both for r in ROWS}], gives=alone(BOTH))
add(
    "split",
    [{"columns": [*BOTH], "index": ISO, "data": [[*r.both.values()] for r in ROWS]}],
    gives=alone(BOTH),
)
add(
    "influx, query",
    [
        {
            "results": [
                {
                    "statement_id": 0,
                    "series": [
                        {
                            "name": "weir",
                            "columns": ["time", "flow"],
                            "values": [[r.iso, r.flow] for r in ROWS],
                        }
                    ],
                }
            ]
        }
    ],
    gives={"weir": FLOW},
)
add(
    "a list for each sensor",
    [{n: [{"ts": 1000 * r.s, "value": str(r.both[n])} for r in ROWS] for n in BOTH}],
    gives=BOTH,
)
add(
    "a page of records",
    [{"count": N, "items": [{"time": r.iso} | r.both for r in ROWS]}],
    gives=alone(BOTH),
)
