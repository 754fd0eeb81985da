"""Comparing a forecast with a batch of observations. Missing values and correlated errors end here."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.dynamics import Layout
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.moments import EQUAL, mean_and_root
from bda_cli.observations import errors
from bda_cli.observations.base import Observation
from bda_cli.observations.errors import ErrorModel
from bda_cli.observations.operator import Batch


class Ensemble(Protocol):
    """Members (member, column) that stand for a distribution, with weights unless all are equal."""

    @property
    def members(self) -> Array: ...

    @property
    def weights(self) -> Array | None: ...


class Stated(NamedTuple):
    """Values as `observations.errors` describes them, each transformed and with its φ."""

    value: Array
    variance: Array
    kinds: Indices
    sides: Array


class Innovation(NamedTuple):
    observation: Observation  # the values to assimilate, with independent errors
    predicted: Array  # what the forecast's members make of them
    predict: Callable[[Array], Array]  # the same for other states
    present: Mask | slice  # which of the batch's values they are
    # For each of the batch's values, NaN where it is missing: y − Hz̄, and that in standard deviations.
    differences: Array
    log_likelihood: float
    gain: float  # the forecast's mean share of the innovations' variance
    square: float  # the mean square of the standardised innovations
    largest: float  # of their sizes
    log_jacobian: float = 0.0  # what whitening or transforming the values has added to the log-likelihood
    places: Array | None = None  # of the values to assimilate, if they are not those of their quantities
    stated: Stated | None = None  # the values, if `observation` is only their Gaussian equivalent


def compare(system: Layout, forecast: Ensemble, batch: Batch) -> Innovation:
    values = batch.values
    variance = batch.variance
    operator = batch.operator
    if operator.errors:
        return _with_error_model(system, forecast, batch, operator.errors)
    members = forecast.members
    weights = EQUAL if forecast.weights is None else forecast.weights

    def predict(states: Array) -> Array:
        return operator.predict(system, states, values)

    predicted = predict(members)
    differences = np.empty((2, len(values)))
    # Members that do not span the state have correlations that are mostly chance.
    spanning = len(members) > members.shape[1]
    count, sums = _compare(predicted, weights, values, variance, spanning, differences)
    observation = Observation(values, variance, operator.index)
    innovation = Innovation(
        observation, predicted, predict, slice(None), differences, *sums, 0.0, operator.places
    )
    if count < len(values):
        present = ~np.isnan(values)
        observation = Observation(values[present], variance[present], operator.index[present])
        innovation = _mapped(innovation, lambda each: np.ascontiguousarray(each[:, present]))
        innovation = innovation._replace(
            observation=observation,
            present=present,
            places=None if operator.places is None else operator.places[present],
        )
    if operator.correlation is not None and count:
        correlation = operator.correlation[innovation.present][:, innovation.present]
        return _whitened(innovation, correlation, weights, spanning)
    return innovation


def _with_error_model(system: Layout, forecast: Ensemble, batch: Batch, model: ErrorModel) -> Innovation:
    measured = batch.values.clip(model.low, model.high)
    operator = batch.operator
    present = ~np.isnan(measured)
    weights = EQUAL if forecast.weights is None else forecast.weights

    def predict(states: Array) -> Array:
        predicted = model.transformed(operator.predict(system, states, measured), measured)
        return np.ascontiguousarray(predicted[:, present])

    whole = (
        model.transformed(measured, measured),
        batch.variance,
        model.kinds,
        model.sides(measured, batch.marked),
    )
    stated = Stated(*(each[present] for each in whole))
    predicted = predict(forecast.members)
    joint = len(predicted) > min(forecast.members.shape[1], len(stated.value))
    (value, variance, mean, z), sums = _compare_stated(predicted, weights, stated, joint)
    differences = np.full((2, len(measured)), np.nan)
    logarithmic = stated.kinds == errors.LOGNORMAL
    misses = stated.value - mean
    misses[logarithmic] = -np.expm1(-misses[logarithmic]) * measured[present][logarithmic]
    differences[:, present] = np.where(stated.sides * misses < 0, 0, misses), z
    observation = Observation(value, variance, operator.index[present])
    places = None if operator.places is None else operator.places[present]
    return Innovation(observation, predicted, predict, present, differences, *sums, places, stated)


@compiled
def _compare_stated(
    predicted: Array, weights: Array, stated: Stated, joint: bool
) -> tuple[Array, tuple[float, float, float, float, float]]:
    """Each value's Gaussian equivalent, prediction and standardised innovation; and the sums over all."""
    mean, root = mean_and_root(predicted, weights)
    count = len(stated.value)
    found = np.empty((4, count))
    gain = 0.0
    square = 0.0
    largest = 0.0
    constant = 0.0
    total = 0.0
    for i in range(count):
        value = stated.value[i]
        side = stated.sides[i]
        kind = stated.kinds[i]
        spread = _spread(root, i)
        factor = errors.variance_at(kind, 1.0, value, mean[i], spread)
        R = factor * stated.variance[i]
        found[0, i], found[1, i] = errors.as_gaussian(side, value, R, mean[i], spread)
        e, S = errors.residual(kind, side, value, mean[i], spread + R, factor)
        z = errors.expected_miss(side, value, mean[i], spread + R) if side else e / math.sqrt(S)
        found[2, i] = mean[i]
        found[3, i] = z
        largest = max(largest, abs(z))
        gain = gain + spread / (spread + found[1, i]) / count
        square = square + z * z / count
        constant = constant + errors.constant(kind, side, value)
        total = total - (e * e / S + math.log(2 * math.pi * S)) / 2
    if joint:
        total = 0.0
        for i in range(count):
            e, S = condition_on(mean, root, i, stated, stated.variance[i])
            total -= (e * e / S + math.log(2 * math.pi * S)) / 2
    return found, (total + constant, gain, square, largest, constant)


@compiled
def condition_on(mean: Array, root: Array, i: int, stated: Stated, variance: float) -> tuple[float, float]:
    """`condition`, for one of the stated values with the φ `variance`. Returns its `errors.residual`."""
    value = stated.value[i]
    side = stated.sides[i]
    kind = stated.kinds[i]
    spread = _spread(root, i)
    factor = errors.variance_at(kind, 1.0, value, mean[i], spread)
    equivalent, R = errors.as_gaussian(side, value, factor * variance, mean[i], spread)
    condition(mean, root, i, equivalent, R)
    return errors.residual(kind, side, value, mean[i], spread + factor * variance, factor)


@compiled
def _spread(root: Array, i: int) -> float:
    total = 0.0
    for j in range(len(root)):
        total += root[j, i] * root[j, i]
    return total


def _whitened(innovation: Innovation, correlation: Array, weights: Array, spanning: bool) -> Innovation:
    """The symmetric root keeps each mixed value nearest to its own quantity, and so to its place."""
    value, variance, index = innovation.observation
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    mixing = (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T / np.sqrt(variance)[:, None]
    observation = Observation(value @ mixing, np.ones(len(value)), index)
    innovation = _mapped(innovation, lambda each: each @ mixing)
    log_jacobian = float(np.linalg.slogdet(mixing)[1])
    _, (log_likelihood, *_) = _compare(
        innovation.predicted,
        weights,
        observation.value,
        observation.variance,
        spanning,
        np.empty((2, len(value))),
    )
    return innovation._replace(
        observation=observation, log_likelihood=log_likelihood + log_jacobian, log_jacobian=log_jacobian
    )


def _mapped(innovation: Innovation, change: Callable[[Array], Array]) -> Innovation:
    """With the change applied to all that it predicts."""
    predict = innovation.predict
    return innovation._replace(
        predicted=change(innovation.predicted), predict=lambda states: change(predict(states))
    )


@compiled
def _compare(
    predicted: Array, weights: Array, values: Array, variance: Array, spanning: bool, differences: Array
) -> tuple[int, tuple[float, float, float, float]]:
    """Fills in the differences, and returns their number and the sums that follow them in an `Innovation`."""
    mean, root = mean_and_root(predicted, weights)
    count = 0
    gain = 0.0
    square = 0.0
    largest = 0.0
    independent = 0.0
    for i in range(len(values)):
        spread = _spread(root, i)
        differences[0, i] = values[i] - mean[i]
        differences[1, i] = z = differences[0, i] / math.sqrt(spread + variance[i])
        if not math.isnan(values[i]):
            count = count + 1
            gain = gain + spread / (spread + variance[i])
            square = square + z * z
            largest = max(largest, abs(z))
            independent -= (z * z + math.log(2 * math.pi * (spread + variance[i]))) / 2
    if not count:
        return 0, (0.0, 0.0, 0.0, 0.0)
    joint = spanning or count < len(root)
    log_likelihood = _joint(mean, root, values, variance) if joint else independent
    return count, (log_likelihood, gain / count, square / count, largest)


@compiled
def _joint(mean: Array, root: Array, values: Array, variance: Array) -> float:
    """log N(y; mean, rootᵀroot + R), as a sum over the values, each given those before it."""
    total = 0.0
    for i in range(len(values)):
        if not math.isnan(values[i]):
            e, S = condition(mean, root, i, values[i], variance[i])
            total -= (e * e / S + math.log(2 * math.pi * S)) / 2
    return total


@compiled
def condition(mean: Array, root: Array, i: int, value: float, R: float) -> tuple[float, float]:
    """Kalman's update of the columns after column i, for a measurement of that one.

    It acts in place on the root of the covariance (Potter), which so stays positive. Returns the innovation
    and its variance.
    """
    e = value - mean[i]
    S = R
    for j in range(len(root)):
        S += root[j, i] * root[j, i]
    shrink = 1 / (1 + math.sqrt(R / S))
    for k in range(i + 1, len(mean)):
        gain = 0.0
        for j in range(len(root)):
            gain += root[j, k] * root[j, i]
        gain /= S
        mean[k] += gain * e
        for j in range(len(root)):
            root[j, k] -= gain * shrink * root[j, i]
    return e, S
