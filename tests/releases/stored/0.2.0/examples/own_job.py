"""segstream inside a PyFlink job of your own. Run it with python, or with `flink run -py`."""

import json
import math
import random

from pyflink.common import Row, Types
from pyflink.datastream import StreamExecutionEnvironment

from segstream.core import DetectorSettings
from segstream.operators.datastream import segment_streams
from segstream.operators.settings import Fields, Rule


def pump_readings() -> list[Row]:
    """A vibration whose period changes at sample 1500, and a reading from no device."""
    noise = random.Random(0)
    return [
        Row("pump-7", 1_734_567_890_000 + 10 * n, math.sin(n / pace) + noise.gauss(0, 0.1))
        for n, pace in enumerate([3] * 1500 + [8] * 1500)
    ] + [Row(None, 0, 0.0)]


def describe(message: str) -> str:
    event = json.loads(message)
    return f"{event['stream']} changed in {event['kind']} at sample {event['index']}"


def main() -> None:
    env = StreamExecutionEnvironment.get_execution_environment().set_parallelism(1)
    columns = Types.ROW_NAMED(
        ["device", "timestamp", "vibration"], [Types.STRING(), Types.LONG(), Types.DOUBLE()]
    )
    readings = env.from_collection(pump_readings(), columns)

    results = segment_streams(
        readings,
        Rule(DetectorSettings.of(window=2000)),
        fields=Fields(stream="device", value="vibration"),
    )

    results.events.map(describe, Types.STRING()).print()
    results.dead_letters.print("rejected")
    env.execute("pumps")


if __name__ == "__main__":
    main()
