"""Errors that follow the value, and values at a limit.

With the predicted value μ and the stated variance φ, the variance is φμ for counts and φμ² for proportional
errors. For lognormal ones the logarithms are compared, with the variance φ. A value at a limit has a side: −1
if the truth lies at or below it, and +1 at or above.
"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.kernels.jit import compiled

Kind = Literal["constant", "counts", "proportional", "lognormal"]
KINDS: tuple[Kind, ...] = get_args(Kind)
CONSTANT, COUNTS, PROPORTIONAL, LOGNORMAL = range(4)
_LEAST = 1e-6  # of a measured value: a prediction below this, as at a start of 0, counts as this


class ErrorModel(NamedTuple):
    """Each has an entry for every observed quantity."""

    kinds: Indices
    low: Array
    high: Array

    def sides(self, values: Array, marked: Array | None = None) -> Array:
        """By the limits, or as the cells were `marked`."""
        beyond = np.select([values >= self.high, values <= self.low], [1.0, -1.0], 0.0)
        return beyond if marked is None else np.where(marked, marked, beyond)

    def transformed(self, values: Array, measured: Array) -> Array:
        """On the scale on which their errors are normal."""
        logarithmic = self.kinds == LOGNORMAL
        floored = np.maximum(values, _LEAST * np.nan_to_num(measured) + 1e-300)
        return np.where(logarithmic, np.log(np.where(logarithmic, floored, 1)), values)

    def absolute(self, variance: Array, values: Array) -> Array:
        """The variances at these values, in their own unit."""
        return np.asarray(variance * np.abs(values) ** np.array([0, 1, 2, 2])[self.kinds])

    def drawn(self, exact: Array, variance: Array, normal: Array, rng: np.random.Generator) -> Array:
        """Measurements of the exact values, from standard normal draws."""
        error = np.sqrt(variance) * normal
        counts = variance * rng.poisson(np.where(self.kinds == COUNTS, exact / variance, 0).clip(0, 1e15))
        choices = [
            exact + error,
            counts,
            exact * (1 + error),
            exact * np.exp(np.where(self.kinds == LOGNORMAL, error, 0)),
        ]
        return np.asarray(np.choose(self.kinds, choices).clip(self.low, self.high))


def impossible(kind: Kind, values: Array) -> Mask:
    return np.asarray(values <= 0 if kind == "lognormal" else (values < 0) & (kind == "counts"))


@compiled
def variance_at(kind: int, variance: float, value: float, mean: float, spread: float) -> float:
    """R, for a prediction with that mean and the variance `spread`."""
    square = mean * mean + spread + (_LEAST * value) ** 2 + 1e-200
    if kind == COUNTS:
        return variance * math.sqrt(square)
    return variance * square if kind == PROPORTIONAL else variance


@compiled
def _tail(z: float) -> tuple[float, float]:
    """log Φ(z), and φ(z)/Φ(z)."""
    if z < -30:
        ratio = -z / (1 - 1 / z**2 + 3 / z**4)
        return -z * z / 2 - math.log(math.sqrt(2 * math.pi) * ratio), ratio
    beyond = math.erfc(abs(z) / math.sqrt(2)) / 2
    logarithm = math.log(beyond) if z < 0 else math.log1p(-beyond)
    return logarithm, math.exp(-z * z / 2 - logarithm) / math.sqrt(2 * math.pi)


@compiled
def as_gaussian(side: float, value: float, R: float, mean: float, spread: float) -> tuple[float, float]:
    """The value and the variance that update the prediction's mean and variance as this bound does."""
    if not side:
        return value, R
    S = spread + R
    z = side * (mean - value) / math.sqrt(S)
    ratio = _tail(z)[1] + 1e-20  # a bound that tells nothing becomes a value with a huge variance
    share = min(ratio * (ratio + z), 1.0)
    return mean + side * ratio * math.sqrt(S) / share, max(S / share - spread, R)


@compiled
def residual(
    kind: int, side: float, value: float, mean: float, S: float, factor: float
) -> tuple[float, float]:
    """An e and an S for which −½(e²/S + log 2πS) is the log-likelihood, up to `constant`.

    S comes in as the variance of value − mean, and `factor` is R/φ. For counts e is the deviance residual,
    as in the extended quasi-likelihood of Nelder and Pregibon (1987). With φ = 1 that is Poisson's.
    """
    if side:
        logarithm = _tail(side * (mean - value) / math.sqrt(S))[0]
        return side * math.sqrt(-logarithm / math.pi), 1 / (2 * math.pi)
    if kind != COUNTS:
        return value - mean, S
    excess = factor / value - 1 if value > 0 else 0.0
    deviance = 2 * (value * (excess - math.log1p(excess)) if value > 0 else factor)
    return math.copysign(math.sqrt(max(deviance, 0.0)), value - factor), S / factor


@compiled
def constant(kind: int, side: float, value: float) -> float:
    """The part of the log-likelihood that depends on the transformed value alone."""
    if side or kind in (CONSTANT, PROPORTIONAL):
        return 0.0
    return -value if kind == LOGNORMAL else -math.log(value + 1 / 6) / 2


@compiled
def expected_miss(side: float, value: float, mean: float, S: float) -> float:
    """Of a bound: the mean of y − Hz̄ in standard deviations, over all y beyond it."""
    return side * _tail(side * (mean - value) / math.sqrt(S))[1]


@compiled
def residuals(
    kinds: Indices, sides: Array, values: Array, means: Array, variances: Array
) -> tuple[Array, Array, float]:
    """`residual` for exact predictions (value, point), and the sum of the constants."""
    e = np.empty(means.shape)
    S = np.empty(means.shape)
    total = 0.0
    for i in range(len(values)):
        total += constant(kinds[i], sides[i], values[i])
        for j in range(means.shape[1]):
            mean = means[i, j]
            if kinds[i] == COUNTS and mean < 0 < values[i]:  # or −μ would explain a count as well as μ
                mean = 0.0
            factor = variance_at(kinds[i], 1.0, values[i], mean, 0.0)
            e[i, j], S[i, j] = residual(kinds[i], sides[i], values[i], mean, factor * variances[i, j], factor)
    return e, S, total
