"""The closed forms, against plain least squares."""

import numba
import numpy as np
import pytest
from scipy.signal import lfilter

from segstream.core.steps import lines, noise

COUNT = 60
SLOTS = np.arange(COUNT)


@numba.njit
def fitted(values, xs, sloped, threshold):
    slope = lines.remove_line(values, xs, sloped)
    split = lines.best_split(values, xs, sloped, threshold, 0.0)
    return split, slope + lines.remove_split(values, xs, sloped, split)


@numba.njit
def left_over(values):
    earlier = np.zeros((noise.TERMS, noise.TERMS))
    return noise.left_over(values, earlier, 1e-290, earlier.copy())


@numba.njit
def long_run_variance(values, span):
    return noise.long_run_variance(values, span)


def least_squares(values, *columns):
    design = np.column_stack(columns).astype(float)
    factors = np.linalg.lstsq(design, values, rcond=None)[0]
    return factors, values - design @ factors


@pytest.mark.parametrize("parts", ["jump", "turn", "jump and turn", "jump with no slope"])
@pytest.mark.parametrize("seed", range(5))
def test_the_best_split_is_that_of_least_squares_however_the_values_are_spaced(seed, parts):
    rng, sloped = np.random.default_rng(seed), "no slope" not in parts
    xs = rng.integers(1, 9, COUNT).cumsum().astype(float)

    def columns(place):
        both = {"jump": place <= SLOTS, "turn": (xs - xs[place]).clip(0) / 50}
        return [column for part, column in both.items() if part in parts]

    values = rng.normal(size=COUNT) + xs * sloped + 30 * sum(columns(rng.integers(20, 40)))
    line = [SLOTS**0, xs][: 1 + sloped]
    fits = {at: least_squares(values, *line, *columns(at)) for at in range(2, COUNT - 1)}
    place = min(fits, key=lambda at: (fits[at][1] ** 2).sum())
    (factors, residuals), one = fits[place], least_squares(values, *line)[1]
    split, slope = fitted(values, xs, sloped, 50.0)
    assert split.place == place
    assert split.gain == pytest.approx(one @ one - residuals @ residuals)
    assert [*filter(None, (slope, split.jump, split.turn * 50))] == pytest.approx(factors[1:])
    assert values == pytest.approx(residuals, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_what_is_left_over_is_that_of_a_regression_on_the_past(seed):
    values = np.random.default_rng(seed).normal(size=COUNT).cumsum()
    average = lfilter([0.15], [1, -0.85], values[2:-1])
    past, now = np.c_[values[2:-1], values[1:-2], values[:-3], average], values[3:]
    whole = now @ now
    ridge = 1e-5 * whole
    weights = np.linalg.solve(past.T @ past + ridge * np.eye(4), past.T @ now)
    errors = whole - weights @ past.T @ now + ridge
    assert left_over(values) == pytest.approx([whole, errors], rel=1e-4)


@pytest.mark.parametrize("kept", [0, 0.5, 0.8])
def test_the_long_run_variance_is_that_of_the_theory(kept):
    values = lfilter([1], [1, -kept], np.random.default_rng(0).normal(size=500_000))
    assert long_run_variance(values, 300) == pytest.approx(1 / (1 - kept) ** 2, rel=0.1)
