"""The noise about a line: how well its own past predicts it, and how far it wanders.

A random walk, a wave or any smooth curve is predicted well with no change in it, so only what is
abrupt can beat them.
"""

from ..kernels.jit import Floats, called

# A residual is predicted from so many before it, and from an average that forgets at this rate.
# A wave takes two of them, and a random walk under it the third.
LAGS, _FORGETTING = 3, 0.15
TERMS = LAGS + 2  # Those, and then the residual itself.
# At least this share of the variance is never predicted, or a smooth signal's corners would be.
_UNPREDICTABLE = 1e-5
# Wandering is measured on stretches so short that the history holds this many.
_STRETCHES = 6


@called
def add_products(residuals: Floats, sums: Floats) -> int:
    """Add the products of each two terms to a matrix's upper half. Returns how many each got."""
    average = 0.0
    for slot in range(LAGS, len(residuals)):
        last = residuals[slot - 1]
        average += _FORGETTING * (last - average)
        terms = last, residuals[slot - 2], residuals[slot - 3], average, residuals[slot]
        for row in range(TERMS):
            for column in range(row, TERMS):
                sums[row, column] += terms[row] * terms[column]
    return max(len(residuals) - LAGS, 0)


@called
def left_over(
    residuals: Floats, earlier: Floats, rounding: float, sums: Floats
) -> tuple[float, float]:
    """The sums of squares of these and the ``earlier`` residuals, and of the predictions' errors.

    ``rounding`` is the sum that rounding error alone may have.
    """
    for row in range(TERMS):
        for column in range(TERMS):
            sums[row, column] = earlier[row, column]
    add_products(residuals, sums)
    whole = sums[-1, -1]
    ridge = _UNPREDICTABLE * whole + rounding
    for pivot in range(TERMS - 1):
        for row in range(pivot + 1, TERMS):
            factor = sums[pivot, row] / (sums[pivot, pivot] + ridge)
            for column in range(row, TERMS):
                sums[row, column] -= factor * sums[pivot, column]
    return whole + rounding, max(sums[-1, -1], 0.0) + ridge


@called
def long_run_variance(residuals: Floats, span: int) -> float:
    """The variance of white noise whose adjacent stretches of this span would differ as much."""
    count = len(residuals)
    span = max(min(span, count // _STRETCHES), 1)
    contrast, summed = residuals[span : 2 * span].sum() - residuals[:span].sum(), 0.0
    for slot in range(2 * span, count):
        summed += contrast * contrast
        contrast += residuals[slot] - 2 * residuals[slot - span] + residuals[slot - 2 * span]
    return float(summed / ((count - 2 * span) * 2 * span))
