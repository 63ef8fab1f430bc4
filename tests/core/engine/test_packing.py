import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from segstream.core import Segmenter, StateError
from segstream.core.engine.packing import load_samples, save_samples
from segstream.core.stored import Stored
from tests.core.test_snapshot import sealed

NOISE = np.random.default_rng(0).normal(size=5000)
ODD = [np.nan, -0.0, 1e150, 5e-324, np.pi, -1e20]
# Each kind of samples, and the most bytes that one of them may take.
KINDS = {
    "constant": (np.full(5000, -21.7), 1),
    "switch": ((NOISE > 0) * 1.0, 1),
    "counter": (1e12 + np.arange(5000), 2),
    "one decimal": ((NOISE + 20).round(1), 1),
    "parsed text": (np.array([float(f"{value + 1013:.3f}") for value in NOISE]), 2),
    "six decimals": ((NOISE - 50).round(6), 4),
    "negative zeros": (NOISE.round(1), 1.4),
    "odd ones": (np.concatenate([ODD, (NOISE + 9).round(2), ODD]), 2.1),
    "float32": (NOISE.astype(np.float32).astype(float), 4),
    "missing": (np.full(5000, np.nan), 4),
    "float64": (NOISE, 8),
    "huge": (NOISE * 1e100, 8),
}


def packed_size(channels):
    stored = Stored({}, {})
    save_samples(stored, channels)
    assert load_samples(stored, *channels.shape).tobytes() == channels.tobytes()
    return sum(array.nbytes for array in stored.arrays.values())


@pytest.mark.parametrize("kind", KINDS)
def test_samples_come_back_to_the_bit_from_few_bytes(kind):
    samples, most = KINDS[kind]
    assert packed_size(samples[None]) <= most * len(samples)


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.integers(-(2**54), 2**54) | st.integers(-300, 300), min_size=1),
    st.integers(0, 11),
    st.lists(st.floats(-1e150, 1e150) | st.sampled_from(ODD), max_size=5),
)
def test_any_samples_come_back_and_never_grow(wholes, decimals, others):
    samples = np.concatenate([np.array(wholes) / 10**decimals, others])
    assert packed_size(samples[None]) <= samples.nbytes


def test_each_channel_has_a_form_of_its_own_in_the_bytes():
    samples = np.column_stack([values[:5000] for values, _ in KINDS.values()])
    segmenter = Segmenter(preset="paper")
    segmenter.extend(samples)
    data = segmenter.to_bytes()
    assert len(data) < 5000 * sum(most for _, most in KINDS.values()) + 3000
    assert Segmenter.from_bytes(data).to_bytes() == data


@pytest.mark.parametrize("form", [b"[-1,10]", b"[10,10]", b"[1,0.5]", b'[1,"0"]', b"[1,2,3]"])
def test_wrong_decimals_are_refused(form):
    segmenter = Segmenter(shape=False)
    segmenter.extend((1000 + np.arange(200) % 7) / 10)
    body = segmenter.to_bytes()[:-4]
    assert b"[1,1000]" in body
    with pytest.raises(StateError):
        Segmenter.from_bytes(sealed(body.replace(b"[1,1000]", form + b" ")))
