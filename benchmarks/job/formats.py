"""The job's rate on each format, and on records with no key, beside keyed JSON in the same run."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from confluent_kafka.serialization import DoubleSerializer

from tests.registry import StandInRegistry, avro_serializer, json_serializer, protobuf_serializer

from ..figures import TIMING, Figure
from ..report import count, percent, table
from .rig import Encode, Rig, Sensor, keyed_json, unkeyed_json

STREAMS = 20
SAMPLES = 1_000_000
"""Those of one backlog. A first one, which is not timed, fills the windows."""
REPEATS = 2


def _keyed(serialize: Callable[[dict[str, Any]], bytes | None]) -> Encode:
    return lambda reading: (reading["stream"], serialize(reading) or b"")


def _line(reading: dict[str, Any]) -> bytes:
    return "air,host={stream} temp={value} {timestamp}000000".format_map(reading).encode()


def _cases(registry: StandInRegistry) -> Mapping[str, tuple[str, Encode]]:
    double = DoubleSerializer()
    return {
        "JSON": ("json", keyed_json),
        "JSON, no key": ("json", unkeyed_json),
        "JSON behind the prefix": ("json", _keyed(json_serializer(registry, "json"))),
        "Avro, registry": ("avro", _keyed(avro_serializer(registry, "avro"))),
        "Protobuf, registry": ("protobuf", _keyed(protobuf_serializer(registry, "protobuf"))),
        "Line protocol": ("line-protocol", _keyed(_line)),
        "Binary double": ("double", _keyed(lambda reading: double(reading["value"]))),
    }


def measure_formats(new_rig: Callable[[Sequence[str]], Rig]) -> list[Figure]:
    """Print the table, and return each format's share of JSON's rate."""
    rates, costs = {}, {}
    with StandInRegistry() as registry:
        for name, (format_, encode) in _cases(registry).items():
            with new_rig([f"input.format={format_}", f"registry.url={registry.url}"]) as rig:
                sensors = [Sensor(f"sensor-{n}", 20_000 * n, encode=encode) for n in range(STREAMS)]
                rig.backlog(sensors, SAMPLES // 2)
                loads = [rig.backlog(sensors, SAMPLES) for _ in range(REPEATS)]
            rates[name] = statistics.mean(load.rate for load in loads)
            costs[name] = statistics.mean(1e6 * load.cpu_seconds / SAMPLES for load in loads)
    shares = {name: rate / rates["JSON"] for name, rate in rates.items()}
    table(
        f"Formats: {STREAMS} streams, one sample a message",
        ["Format", "Samples a second", "% of JSON", "CPU µs a sample"],
        [[name, count(rates[name]), percent(shares[name]), f"{costs[name]:.1f}"] for name in rates],
    )
    return [
        Figure(f"{name}, % of JSON", 100 * share, "higher", 0, TIMING)
        for name, share in shares.items()
        if name != "JSON"
    ]
