"""The bare sweep that segstream's rate is set against: a plain loop, as numba vectorises it."""

import time

import numba
import numpy as np

from .peers.detectors import Samples


@numba.njit(fastmath={"contract"})
def _bare_sweep(df: Samples, dg: Samples, norms: Samples, thresholds: Samples, window: int) -> int:
    """For each new row: update every covariance, scale it, and compare it with a threshold."""
    covariances = np.zeros(window)
    candidates = 0
    for row in range(window, len(df)):
        new_df, new_dg, new_norm = df[row], dg[row], norms[row]
        first = row - window
        old_df, old_dg = df[first:row], dg[first:row]
        old_norms, old_thresholds = norms[first:row], thresholds[first:row]
        for lag in range(window):
            covariance = covariances[lag] + old_df[lag] * new_dg + old_dg[lag] * new_df
            covariances[lag] = covariance
            candidates += covariance * old_norms[lag] * new_norm > old_thresholds[lag]
    return candidates


def bare_rate(window: int, n_samples: int) -> float:
    """Samples a second of a float64 loop that makes one pass over the window for each sample."""
    df, dg, norms, thresholds = np.random.default_rng(0).normal(size=(4, window + n_samples))
    _bare_sweep(df[:window], dg, norms, thresholds, window)  # No rows: this only compiles it.
    started = time.perf_counter()
    _bare_sweep(df, dg, norms, thresholds, window)
    return n_samples / (time.perf_counter() - started)
