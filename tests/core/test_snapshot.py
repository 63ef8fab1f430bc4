import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstream.core import Segmenter, StateError
from segstream.core.snapshot import VERSION

STORED = Path(__file__).parent / "stored"
# Each format has these samples, which every later version must open: the settings, the channels,
# and how many samples had been taken. Run this file to write those of a new format.
CASES = {
    "new": ({"window": 500}, 1, 0),
    "warming-up": ({"window": 500}, 1, 333),
    "default": ({"window": 500}, 2, 1250),
    "paper": ({"window": 500, "preset": "paper", "width": 12}, 1, 1250),
}


def stream(channels):
    """A change at 1200, and a gap before it. It is arithmetic alone, so it is the same anywhere."""
    steps = np.arange(2000)
    noise = (steps**2 * 7919 % 1009) / 3000
    samples = np.where(steps < 1200, abs(steps % 24 - 12) / 6, steps % 9 / 4) + noise
    samples[1000:1020] = np.nan
    return np.column_stack([samples, samples * 0 + 5][:channels])


def running(name):
    options, channels, count = CASES[name]
    segmenter = Segmenter(**options)
    assert segmenter.extend(stream(channels)[:count]) == []
    return segmenter


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


# The newest format gets its samples when it is released.
@pytest.mark.parametrize("version", range(1, VERSION + (STORED / f"v{VERSION}-new.bin").exists()))
@pytest.mark.parametrize("name", CASES)
def test_stored_state_opens_and_goes_on(name, version):
    options, channels, count = CASES[name]
    segmenter = Segmenter.from_bytes((STORED / f"v{version}-{name}.bin").read_bytes())
    assert segmenter.n_samples == count
    assert all(getattr(segmenter.settings, key) == value for key, value in options.items())
    (change,) = segmenter.extend(stream(channels)[count:]) + segmenter.finish()
    assert change.index == pytest.approx(1200, abs=15)
    assert (change.state_before, segmenter.state) == (0, 1)


def test_stored_settings_are_not_filled_in_from_their_preset_again():
    """0.1.0 made this mixture of `DetectorSettings(preset="paper", window=500)`."""
    segmenter = Segmenter.from_bytes((STORED / "v1-mixed-presets.bin").read_bytes())
    assert segmenter.settings.overrides() == {
        "preset": "paper",
        "window": 500,
        "level": True,
        "scale": True,
        "similarity": "concordance",
        "significance": 1e-5,
    }


@pytest.mark.parametrize("name", CASES)
def test_restored_state_is_saved_to_the_same_bytes(name):
    data = running(name).to_bytes()
    assert Segmenter.from_bytes(data).to_bytes() == data


def test_a_long_warmup_of_format_1_ends_with_the_next_sample():
    segmenter = Segmenter.from_bytes((STORED / "v1-warming-up.bin").read_bytes())
    assert segmenter.warming_up
    segmenter.update(stream(1)[333])
    assert not segmenter.warming_up


@pytest.mark.slow
def test_state_is_small_and_stops_growing():
    rng, segmenter, sizes = np.random.default_rng(0), Segmenter(), []
    for count in (2**21, 2**14, 2**16):
        segmenter.extend(rng.normal(size=count))
        sizes.append(len(segmenter.to_bytes()))
    assert max(sizes) < min(1.03 * min(sizes), 220_000)


def test_a_newer_format_asks_for_an_upgrade():
    data = running("default").to_bytes()
    with pytest.raises(StateError, match=r"newer than format .* upgrade"):
        Segmenter.from_bytes(sealed(data[:4] + struct.pack("<H", VERSION + 1) + data[6:-4]))


FUZZ = settings(max_examples=300, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def saved():
    segmenter = running("default")
    segmenter.extend(stream(2)[1250:1450])
    assert b'"gallery"' in segmenter.to_bytes()
    return segmenter.to_bytes()


@FUZZ
@given(st.integers(0, 2**20), st.integers(1, 255), st.booleans())
def test_damaged_bytes_are_refused(saved, place, flip, cut):
    place %= len(saved)
    data = saved[:place] + (b"" if cut else bytes([saved[place] ^ flip]) + saved[place + 1 :])
    with pytest.raises(StateError):
        Segmenter.from_bytes(data)


def refused_or_usable(data):
    try:
        segmenter = Segmenter.from_bytes(data)
    except StateError:
        return
    count = segmenter.n_samples
    segmenter.extend(stream(segmenter.n_channels or 2)[1250:])
    segmenter.finish()
    assert segmenter.n_samples == count + 750


def slots(node):
    """Every place in a JSON document that holds a value."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


@FUZZ
@given(st.integers(0, 999), st.sampled_from([None, -1, 0, 1, 40, 1216, 2**61, 2**70, 0.5, "", []]))
def test_a_wrong_header_with_a_good_checksum_never_crashes_a_kernel(saved, place, value):
    (length,) = struct.unpack_from("<I", saved, 6)
    header = json.loads(saved[10 : 10 + length])
    places = list(slots(header))
    node, key = places[place % len(places)]
    node[key] = value
    text = json.dumps(header).encode()
    refused_or_usable(
        sealed(saved[:6] + struct.pack("<I", len(text)) + text + saved[10 + length : -4])
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@FUZZ
@given(st.integers(0, 2**20), st.binary(min_size=1, max_size=16))
def test_wrong_arrays_with_a_good_checksum_never_crash_a_kernel(saved, place, junk):
    place = 10 + place % (len(saved) - 30)
    refused_or_usable(sealed(saved[:place] + junk + saved[place + len(junk) : -4]))


if __name__ == "__main__":
    for case in CASES:
        with (STORED / f"v{VERSION}-{case}.bin").open("xb") as file:
            file.write(running(case).to_bytes())
