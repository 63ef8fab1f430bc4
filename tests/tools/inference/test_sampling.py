import numpy as np
import pytest
from scipy.signal import lfilter

from segstream.tools.inference.proposals import Sampling

N = 2000
STEPS = np.arange(N)
MINUTES = 60_000_000 * STEPS
COUNTER, ANGLE, HOLD = {"measure": "counter"}, {"measure": "angle"}, {"hold": True}


def wandering(random, spread):
    return spread * lfilter([0.2], [1, -0.98], random.normal(size=N))


def uneven(random):
    return np.cumsum(random.exponential(6e7, N)).astype(np.int64)


def with_outages(random):
    return MINUTES + np.cumsum(random.random(N) < 0.01) * 10**10


def on_change(values):
    moved = np.diff(values, prepend=np.inf) != 0
    return values[moved], MINUTES[moved]


def machine(random):
    """It reports each minute while it runs, and once when it stops."""
    watts = np.where(STEPS % 250 == 249, 0, random.normal(800, 5, N))
    return watts, MINUTES + STEPS // 250 * 10**11


def clock(random):
    return (times := uneven(random)) // 1000, times


# Each gives a channel's values, or those and their times.
CASES = {
    "a register": ("x", lambda r: 5e4 + r.gamma(4, 0.3, N).cumsum().round(1), COUNTER),
    "a steady load": ("x", lambda r: r.normal(100, 2, N).cumsum(), COUNTER),
    "a register that wraps": ("x", lambda r: r.poisson(40, N).cumsum() % 2**14, COUNTER),
    "one that rests at night": ("x", lambda r: (r.random(N) * (STEPS % 24 > 14)).cumsum(), COUNTER),
    "pulses, by their name": ("kWh", lambda r: (r.random(N) < 0.02).cumsum(), COUNTER),
    "row numbers": ("x", lambda r: STEPS, {}),
    "a sequence with losses": ("x", lambda r: np.flatnonzero(r.random(2 * N) < 0.9)[:N], {}),
    "a shared sequence": ("seq", lambda r: r.integers(1, 30, N).cumsum(), {}),
    "a clock": ("x", clock, {}),
    "a clock with jitter": ("x", lambda r: 60_000 * STEPS + r.integers(0, 900, N), {}),
    "a noisy slope": ("x", lambda r: STEPS + r.normal(0, 0.1, N), {}),
    "an interpolated line": ("x", lambda r: np.float32(80 + STEPS * 1.3e-5), {}),
    "a tank that fills": ("level", lambda r: r.random(N).cumsum(), {}),
    "wind about north": ("x", lambda r: wandering(r, 20) % 360, ANGLE),
    "a heading about south": ("x", lambda r: wandering(r, 20) % 360 - 180, ANGLE),
    "a coarse vane": ("wind_dir", lambda r: 45 * (wandering(r, 1.5).round() % 8), ANGLE),
    "wind from the south": ("wind_dir", lambda r: 180 + wandering(r, 20), {}),
    "a load of 340 watts": ("x", lambda r: STEPS // 50 % 2 * 340 + r.random(N), {}),
    "noise up to 360": ("x", lambda r: r.uniform(0, 360, N), {}),
    "a dead band": ("x", lambda r: on_change(wandering(r, 2).round()), HOLD),
    "a door": ("x", lambda r: (STEPS % 2, uneven(r)), HOLD),
    "a machine that stops": ("x", machine, HOLD),
    "a switch on a clock": ("x", lambda r: STEPS % 2, {}),
    "jitter": ("x", lambda r: (r.normal(size=N), MINUTES + r.integers(0, 10**7, N)), {}),
    "outages": ("x", lambda r: (r.normal(size=N), with_outages(r)), {}),
    "noise at uneven times": ("x", lambda r: (r.normal(size=N), uneven(r)), {}),
    "coarse, at uneven times": ("x", lambda r: (wandering(r, 2).round(), uneven(r)), {}),
    "nothing": ("x", lambda r: (np.full(N, np.nan), uneven(r)), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_setting_is_found_only_where_the_samples_show_it(case):
    name, make, settings = CASES[case]
    for seed in range(10):
        made = make(np.random.default_rng(seed))
        values, times = made if isinstance(made, tuple) else (made, MINUTES)
        assert Sampling.of("s", (name,), values[:, None].astype(float), times).settings == settings


def test_a_channel_that_differs_from_its_neighbours_is_named_and_sets_nothing():
    random = np.random.default_rng(0)
    samples = np.column_stack([wandering(random, 1), wandering(random, 20) % 360])
    found = Sampling.of("mast", ("speed", "from"), samples, MINUTES)
    assert (found.settings, found.odd_channels) == ({}, {"from": "angle"})
