import json

import numpy as np
import pandas as pd
import pytest

from segstream.tools.tables.options import FileError

from ..files.exports import FLOW, MINUTES, ROWS, N, encoded

STEPS = np.arange(N)
RANDOM = np.random.default_rng(3)


def beside_flow(name, cells):
    return pd.DataFrame({"time": [r.iso for r in ROWS], "flow": FLOW, name: cells}).to_csv(
        index=False
    )


NO_SENSORS = [
    ("x", STEPS + 7, "a counter"),
    ("x", STEPS % 8, "a counter"),
    ("x", 184 * STEPS % 2**15, "a counter"),
    ("x", np.cumsum(RANDOM.choice([1, 1, 1, 1, 1, 1, 2, 0], N)) % 256, "a counter"),
    ("x", np.cumsum(RANDOM.integers(5, 900, N)), "a counter"),
    ("x", np.cumsum(RANDOM.uniform(0.1, 2, N)).round(2), "a counter"),
    ("Energy (kWh)", STEPS % 300 // 9 / 10, "a counter"),
    ("uptime", 60 * STEPS % 9000, "more times"),
    ("x", 1000 * MINUTES.astype(int) + RANDOM.integers(0, 900, N), "more times"),
    ("x", 45551.25 + STEPS / 1440, "more times"),
    ("boot_time", np.full(N, 1_726_000_000), "more times"),
    ("Hour", 6 + STEPS // 60, "more times"),
    ("gateway_id", RANDOM.integers(1, 4, N), "an id"),
    ("x", RANDOM.integers(10**12, 10**15, N), "an id"),
    ("Quality", np.where(STEPS % 50, 192, 0), "a quality flag"),
    ("x", np.where(RANDOM.random(N) < 0.97, np.nan, FLOW), "nearly empty"),
]


@pytest.mark.parametrize(("name", "cells", "why"), NO_SENSORS, ids=range(len(NO_SENSORS)))
def test_a_column_that_is_no_sensor_is_left_out_unless_it_is_picked(read, name, cells, why):
    text = beside_flow(name, cells)
    result = read(text)
    assert result.rows == [[value] for value in FLOW]
    assert f"{name} ({why})" in result.notes
    np.testing.assert_array_equal(np.ravel(read(text, columns=(name,)).samples["log"]), cells)


SENSORS = {
    "warming up in whole degrees": ("x", (20 + STEPS / 9).astype(int)),
    "a noisy rise": ("x", (STEPS / 3 + RANDOM.normal(0, 1, N)).round()),
    "an oven": ("x", (72 - 52 * np.exp(-STEPS / 300) + RANDOM.normal(0, 0.02, N)).round(2)),
    "a tank that fills and is emptied": ("tank_volume", STEPS % 250 * 0.4),
    "an encoder": ("angle", 7 * STEPS % 360),
    "a trim": ("temp_offset", STEPS // 100 / 2),
    "a current in whole amperes": ("Id", RANDOM.normal(30, 3, N).round()),
    "a latency": ("time_ms", RANDOM.normal(30, 3, N).round(1) + 40 * (STEPS > 270)),
    "a pulse": ("HR", RANDOM.integers(60, 70, N)),
    "a clean curve": ("x", (40 * np.sin(STEPS / 50)).round(3)),
    "a clean sawtooth": ("x", STEPS % 47 / 47),
    "a setpoint": ("x", 10 * (STEPS // 100)),
    "a switch": ("x", STEPS // 7 % 2),
    "a constant": ("x", np.full(N, 4)),
    "counts in each interval": ("count", RANDOM.poisson(3, N)),
    "rain": ("total", RANDOM.poisson(0.1, N) / 5),
    "a duration": ("response_time", RANDOM.integers(80, 120, N)),
    "a current": ("Id", RANDOM.normal(3, 1, N).round(2)),
    "a frequency": ("x", RANDOM.integers(2_399_999_000, 2_400_001_000, N)),
    "free memory": ("x", RANDOM.integers(200 * 10**9, 201 * 10**9, N)),
    "a sensor that stops early": ("x", np.where(STEPS < 60, FLOW, np.nan)),
    "a slower sensor": ("x", np.where(STEPS % 10, np.nan, FLOW)),
    "a far slower sensor": ("x", np.where(STEPS % 60, np.nan, FLOW)),
}


@pytest.mark.parametrize("kind", SENSORS)
def test_a_sensor_that_resembles_one_is_kept(read, kind):
    name, cells = SENSORS[kind]
    assert read(beside_flow(name, cells)).channels == {"log": ("flow", name)}


def test_a_meter_with_only_a_counter_is_read(read):
    assert read("time,kwh\n" + "".join(f"{r.iso},{r.i}\n" for r in ROWS)).rows[-1] == [N - 1]


@pytest.mark.parametrize("payload", [lambda r: f"{r.i * 7919:08x}", lambda r: encoded(r.iso)])
@pytest.mark.parametrize("save", ["to_csv", "to_json"])
def test_the_numbers_around_an_encoded_payload_are_not_segmented(read, payload, save):
    frame = pd.DataFrame(
        {"size": RANDOM.integers(8, 30, N), "rssi": FLOW, "data": map(payload, ROWS)}
    )
    text = frame.to_csv() if save == "to_csv" else frame.to_json(orient="records", lines=True)
    with pytest.raises(FileError, match="encoded in data"):
        read(text)
    assert read(text, columns=("rssi",)).rows == [[value] for value in FLOW]


@pytest.mark.parametrize("holder", ["", "value"])
def test_a_slow_channel_of_messages_is_kept(read, holder):
    samples = [{"flow": r.flow} | ({} if r.i % 60 < 59 else {"load": r.load}) for r in ROWS]
    lines = [
        {"time": r.iso} | ({holder: s} if holder else s) for r, s in zip(ROWS, samples, strict=True)
    ]
    result = read("\n".join(map(json.dumps, lines)))
    assert sum(np.isfinite(own).sum() for own in result.samples.values()) == N + N // 60
