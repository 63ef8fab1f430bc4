import numpy as np
import pytest

from segstream.core.relations.regression import LAGS, errors_of, fit


def least_squares_errors(samples, members, rows):
    """Those of the first member, from all other samples of the members in three rows."""
    count = samples.shape[1] - LAGS
    lagged = [samples[k, LAGS - lag :][:count] for k in members for lag in range(LAGS + 1)]
    target, design = lagged[0], np.column_stack([*lagged[1:], np.ones(count)])
    return target - design @ np.linalg.lstsq(design[rows], target[rows], rcond=None)[0]


def test_the_errors_are_those_of_least_squares_on_the_complete_rows():
    rng = np.random.default_rng(0)
    samples = rng.normal(50, 1, (5, 640))
    samples[0] = samples[2] - 2 * samples[4] + np.roll(samples[4], 1) + 0.1 * samples[0]
    samples[rng.random(samples.shape) < 0.02] = np.nan
    model = fit(samples, 1)
    assert set(model.members[0]) == {0, 2, 4, -1}
    errors = errors_of(samples, model)
    rows = ~np.isnan(np.convolve(samples[[0, 2, 4]].sum(axis=0), np.ones(LAGS + 1), "valid"))
    for side, members in enumerate([(0, 2, 4), (0,)]):
        expected = least_squares_errors(samples, members, rows)
        assert errors[0, side] == pytest.approx(expected, abs=1e-6, nan_ok=True)
    assert np.isnan(errors[[1, 3]]).all()


def test_random_walks_are_tied_by_their_moves_alone():
    moves = np.random.default_rng(0).normal(size=(2, 640))
    walks = np.array([moves[0], moves[0] + 0.3 * moves[1]]).cumsum(axis=1)
    model = fit(walks, 1)
    moved = errors_of(walks + np.array([[0], [100]]), model)
    assert moved[:, 0] == pytest.approx(errors_of(walks, model)[:, 0])


def test_channels_of_one_sensor_are_never_partners():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(2, 640)).repeat(2, axis=0) + 0.1 * rng.normal(size=(4, 640))
    assert fit(samples, 1).members[:, 1].tolist() == [1, 0, 3, 2]
    assert (fit(samples, 2).members[:, 1:] == -1).all()
