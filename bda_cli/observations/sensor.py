"""Comparing a forecast with measurements. Angles are unwrapped and outliers rejected here, once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.dynamics import System
from bda_cli.kernels.jit import compiled
from bda_cli.observations.base import Observation

GATE = 5.0  # standard deviations, beyond which a value is an outlier
BURST = 3  # outliers in a row, beyond which it is the filter that is wrong
_EQUAL = np.zeros(0)


class Cloud(NamedTuple):
    """Members that stand for a distribution of states."""

    members: Array
    weights: Array | None = None  # None while all are equal


class Reading(NamedTuple):
    observation: Observation  # the values to assimilate
    predicted: Array  # what the forecast's members make of them
    predict: Callable[[Array], Array]  # the same for other states
    kept: Mask  # which of the sensor's quantities they are
    # For each of its quantities, NaN where it is missing: the innovation, and that in standard deviations.
    innovations: Array
    log_likelihood: float
    gain: float  # the forecast's share of the innovations' variance
    rejected: Mask | None = None
    lost: bool = False
    whitening: float = 0.0  # what mixing correlated values has added to the log-likelihood


@dataclass
class Sensor:
    system: System
    index: Indices  # of what it measures, among the system's quantities
    variance: Array
    correlation: Array | None = None
    rejects: bool = False
    trusts_start: bool = True  # or else a surprise in the first values is the start's fault

    def __post_init__(self) -> None:
        quantities = self.system.quantities
        self.angles = np.flatnonzero([quantities[i] in self.system.angles for i in self.index])
        self.everything = np.ones(len(self.index), dtype=bool)
        self.streaks = np.full(len(self.index), 0 if self.trusts_start else BURST)  # of outliers
        # An error that oscillates breaks its streaks, so each sound value also forgives half an outlier.
        self.tallies = np.zeros(len(self.index))
        self.alert = not self.trusts_start  # whether any count is above 0
        self.typical = 1.0  # mean square of recent innovations, so that a low variance rejects no sound value

    def predict(self, states: Array, values: Array) -> Array:
        """What the states would measure, with each angle in the turn that is nearest to its value."""
        predicted = self.system.observe(states, self.index)
        if len(self.angles):
            _unwrap(predicted, values, self.angles)
        return predicted

    def read(self, forecast: Cloud, values: Array, variance: Array | None = None) -> Reading:
        """`values` has one for each quantity, and NaN for a missing one."""
        reading = self.compare(forecast, values, variance)
        standardised = reading.innovations[1]
        gate = GATE * math.sqrt(max(self.typical, 1))
        square, worst = _sizes(standardised, gate)
        if worst > gate or self.alert:
            far = np.abs(standardised) > gate
            self.streaks = np.where(far, self.streaks + 1, self.streaks * np.isnan(values))
            self.tallies = np.clip(
                self.tallies + np.where(far, 1, -0.5 * ~np.isnan(values)), 0, 2 * BURST + 1
            )
            self.alert = bool(self.streaks.any() or self.tallies.any())
            lost = bool((far & ((self.streaks > BURST) | (self.tallies > 2 * BURST))).any())
            if self.rejects and not lost and far.any():
                return self._without(far, reading, forecast, values, variance)
            reading = reading._replace(lost=lost)
        if square >= 0 and not (reading.lost and self.typical == 1):
            self.typical += 0.05 * (square - self.typical)
        return reading

    def compare(self, forecast: Cloud, values: Array, variance: Array | None = None) -> Reading:
        """The same, taking every value at its word."""
        variance = self.variance if variance is None else variance
        weights = _EQUAL if forecast.weights is None else forecast.weights
        predicted = self.predict(forecast.members, values)
        innovations, present, gain, log_likelihood = _compare(predicted, weights, values, variance)
        if present == len(values) and self.correlation is None:
            observation = Observation(values, variance, self.index)
            predict = partial(self.predict, values=values)
            return Reading(
                observation, predicted, predict, self.everything, innovations, log_likelihood, gain
            )
        kept = ~np.isnan(values)
        observation, mixing = Observation(values[kept], variance[kept], self.index[kept]), None
        if self.correlation is not None and present:
            # The symmetric root keeps each mixed value nearest to its own quantity, and so to its place.
            strengths, axes = np.linalg.eigh(self.correlation[np.ix_(kept, kept)])
            mixing = (axes / np.sqrt(strengths)) @ axes.T / np.sqrt(variance[kept])[:, None]
            observation = observation._replace(value=values[kept] @ mixing, variance=np.ones(present))

        def select(states: Array) -> Array:
            chosen = np.ascontiguousarray(self.predict(states, values)[:, kept])
            return chosen if mixing is None else chosen @ mixing

        predicted = select(forecast.members)
        reading = Reading(observation, predicted, select, kept, innovations, log_likelihood, gain)
        if mixing is None:
            return reading
        whitening = float(np.linalg.slogdet(mixing)[1])
        mixed = _compare(predicted, weights, observation.value, observation.variance)[3]
        return reading._replace(log_likelihood=mixed + whitening, whitening=whitening)

    def _without(
        self, far: Mask, whole: Reading, forecast: Cloud, values: Array, variance: Array | None
    ) -> Reading:
        reading = self.compare(forecast, np.where(far, np.nan, values), variance)
        tails = log_likelihood_of_outliers(whole.innovations[0, far])
        return reading._replace(
            innovations=whole.innovations, log_likelihood=reading.log_likelihood + tails, rejected=far
        )


def log_likelihood_of_outliers(innovations: Array) -> float:
    """Each has the density that it would have on the gate, in a Gaussian wide enough to put it there."""
    return -float(np.sum(GATE**2 / 2 + np.log(math.sqrt(2 * math.pi) * np.abs(innovations) / GATE)))


@compiled
def _unwrap(predicted: Array, values: Array, angles: Indices) -> None:
    turn, members = 2 * math.pi, len(predicted)
    for i in angles:
        if not math.isnan(values[i]):
            sine = cosine = 0.0
            for j in range(members):
                sine, cosine = sine + math.sin(predicted[j, i]), cosine + math.cos(predicted[j, i])
            middle = values[i] + (math.atan2(sine, cosine) - values[i] + math.pi) % turn - math.pi
            for j in range(members):
                predicted[j, i] -= turn * np.rint((predicted[j, i] - middle) / turn)


@compiled
def _compare(
    predicted: Array, weights: Array, values: Array, variance: Array
) -> tuple[Array, int, float, float]:
    """The innovations, how many there are, the mean gain, and the Gaussian log-likelihood.

    With as many values as members, the members' correlations are mostly chance, and are left out.
    """
    members, count = predicted.shape
    innovations, anomalies = np.empty((2, count)), np.empty((count, members))
    whitened, present, gain, squares = np.empty(count), 0, 0.0, 0.0
    for weight in weights:
        squares += weight * weight
    unbiased = max(1 - (squares if len(weights) else 1 / members), 1e-12)
    total = 0.0
    for i in range(count):
        if math.isnan(values[i]):
            innovations[0, i] = innovations[1, i] = math.nan
            continue
        mean = spread = 0.0
        for j in range(members):
            mean += (predicted[j, i] - predicted[0, i]) * (weights[j] if len(weights) else 1 / members)
        mean += predicted[0, i]
        for j in range(members):
            share = weights[j] if len(weights) else 1 / members
            anomalies[present, j] = (predicted[j, i] - mean) * math.sqrt(share / unbiased)
            spread += anomalies[present, j] ** 2
        deviation = math.sqrt(spread + variance[i])
        innovations[0, i] = values[i] - mean
        innovations[1, i] = whitened[present] = innovations[0, i] / deviation
        for j in range(members):
            anomalies[present, j] /= deviation
        gain = gain + spread / deviation**2
        total = total + math.log(2 * math.pi * deviation**2)
        present = present + 1
    joint = present if present < members else 0
    root = np.empty((joint, joint))  # Cholesky's, of the innovations' correlation
    for i in range(joint):
        rest = 1.0
        for k in range(i):
            entry = 0.0
            for j in range(members):
                entry += anomalies[i, j] * anomalies[k, j]
            for j in range(k):
                entry -= root[i, j] * root[k, j]
            root[i, k] = entry / root[k, k]
            rest -= root[i, k] ** 2
            whitened[i] -= root[i, k] * whitened[k]
        root[i, i] = math.sqrt(max(rest, 1e-15))
        whitened[i] /= root[i, i]
        total += 2 * math.log(root[i, i])
    for i in range(present):
        total += whitened[i] ** 2
    return innovations, present, gain / max(present, 1), -total / 2


@compiled
def _sizes(standardised: Array, gate: float) -> tuple[float, float]:
    """The mean square, with none beyond the gate, or −1 if there are none; and the largest."""
    total, worst, count = 0.0, 0.0, 0
    for value in standardised:
        if not math.isnan(value):
            total, worst, count = total + min(abs(value), gate) ** 2, max(worst, abs(value)), count + 1
    return total / count if count else -1.0, worst
