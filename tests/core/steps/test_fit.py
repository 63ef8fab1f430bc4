"""The closed forms, against plain least squares."""

import numba
import numpy as np
import pytest

from segstream.core.steps import fit
from segstream.core.steps.fit import BEND, STEP

COUNT = 60
SLOTS = np.arange(COUNT)


@numba.njit
def fitted(values, sloped, out):
    fit.remove_line(values, sloped, values)
    best, _, _ = fit.best_fits(values, sloped, np.full(fit.WORK, 1e9))
    return best, fit.subtract(values, best.model, best.place, sloped, out)


@numba.njit
def cost(values):
    return fit.cost(values, 1e-290)


def least_squares(values, *columns):
    design = np.column_stack(columns).astype(float)
    factors = np.linalg.lstsq(design, values, rcond=None)[0]
    return factors[-1], values - design @ factors


@pytest.mark.parametrize("sloped", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_the_best_model_is_that_of_least_squares(seed, sloped):
    values, out = np.random.default_rng(seed).normal(size=COUNT).cumsum(), np.empty(COUNT)
    line = [SLOTS**0, SLOTS][: 1 + sloped]
    models = {(STEP, place): place <= SLOTS for place in range(2, COUNT)}
    if sloped:
        models |= {(BEND, place): np.maximum(SLOTS - place, 0) for place in range(2, COUNT - 1)}
    fits = {model: least_squares(values, *line, column) for model, column in models.items()}
    expected = min(fits, key=lambda model: (fits[model][1] ** 2).sum())
    best, effect = fitted(values.copy(), sloped, out)
    assert (best.model, best.place) == expected
    assert effect == pytest.approx(fits[expected][0])
    assert best.sign * effect > 0
    assert out == pytest.approx(fits[expected][1])


@pytest.mark.parametrize("seed", range(5))
def test_the_cost_is_that_of_an_autoregression(seed):
    values = np.random.default_rng(seed).normal(size=COUNT).cumsum()
    _, left = least_squares(values[2:], values[1:-1], values[:-2])
    assert cost(values) == pytest.approx((COUNT - 2) * np.log((left**2).sum()))
