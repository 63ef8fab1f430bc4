import numpy as np
import pytest


def steps(levels, lengths):
    signal = np.repeat(levels, lengths)
    return signal + np.random.default_rng(0).normal(size=len(signal))


TWO_RATES = np.sin(np.arange(900) * np.repeat([0.5, 0.9], 450))


@pytest.mark.parametrize(
    ("samples", "flags", "advice"),
    [
        (steps([0, 9], 1000), ["--no-level"], "--level"),
        (steps([0, 0.6], [1800, 200]), [], "--sensitivity 2"),
        (steps([0, 30, 0], [1000, 14, 1000]), [], "--min-duration 8"),
        (steps([0, 30, 0], [1000, 14, 60_000]), [], "--min-duration 8"),
        (TWO_RATES, ["--width", 200], "--width 10"),
    ],
)
def test_following_the_advice_finds_a_change(cli, samples, flags, advice):
    text = "\n".join(map(str, samples))
    assert cli("segment", *flags, stdin=text).stderr.endswith(f"; {advice} finds a change\n")
    assert cli("segment", "--json", *flags, *advice.split(), stdin=text).stdout
