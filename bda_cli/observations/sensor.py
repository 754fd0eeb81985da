"""Comparing a forecast with measurements. Angles are unwrapped and outliers rejected here, once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.dynamics import System
from bda_cli.kernels.jit import compiled
from bda_cli.observations.base import Observation

GATE = 5.0  # standard deviations, beyond which a value is an outlier
BURST = 3  # outliers in a row, beyond which it is the filter that is wrong
_EQUAL = np.zeros(0)


@dataclass(slots=True)
class Cloud:
    """Members that stand for a distribution of states."""

    members: Array
    weights: Array | None = None  # None while all are equal


@dataclass(slots=True)
class Reading:
    observation: Observation  # the values to assimilate
    predicted: Array  # what the forecast's members make of them
    predict: Callable[[Array], Array]  # the same for other states
    kept: Mask  # which of the sensor's quantities they are
    # For each of its quantities, NaN where it is missing: the innovation, and that in standard deviations.
    innovations: Array
    log_likelihood: float
    gain: float  # the forecast's share of the innovations' variance
    square: float  # the mean over the standardised innovations, with none beyond the gate; −1 without any
    surprising: bool  # whether any lies beyond it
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
        self.all = np.ones(len(self.index), dtype=bool)
        self.streaks = np.full(len(self.index), 0 if self.trusts_start else BURST)  # of outliers
        # An error that oscillates breaks its streaks, so each sound value also forgives half an outlier.
        self.tallies = np.zeros(len(self.index))
        self.alert = not self.trusts_start  # whether any count is above 0
        self.typical = 1.0  # mean square of recent innovations, so that a low variance rejects no sound value
        self.gate = GATE  # widened to match

    def predict(self, states: Array, values: Array) -> Array:
        """What the states would measure, with each angle in the turn that is nearest to its value."""
        predicted = self.system.observe(states, self.index)
        if len(self.angles):
            _unwrap(predicted, values, self.angles)
        return predicted

    def read(self, forecast: Cloud, values: Array, variance: Array | None = None) -> Reading:
        """`values` has one for each quantity, and NaN for a missing one."""
        reading = self.compare(forecast, values, variance)
        if reading.surprising or self.alert:
            far = np.abs(reading.innovations[1]) > self.gate
            reading.lost = self._has_lost_track(far, np.isnan(values))
            if self.rejects and not reading.lost and far.any():
                return self._without(far, reading, forecast, values, variance)
        if reading.square >= 0 and not (reading.lost and self.typical == 1):
            self.typical += 0.05 * (reading.square - self.typical)
            self.gate = GATE * math.sqrt(self.typical) if self.typical > 1 else GATE
        return reading

    def compare(self, forecast: Cloud, values: Array, variance: Array | None = None) -> Reading:
        """The same, taking every value at its word."""
        variance = self.variance if variance is None else variance
        weights = _EQUAL if forecast.weights is None else forecast.weights
        predicted, innovations = self.predict(forecast.members, values), np.empty((2, len(values)))
        present, sums = _compare(predicted, weights, values, variance, self.gate, innovations)
        observation = Observation(values, variance, self.index)
        reading = Reading(
            observation, predicted, lambda states: self.predict(states, values), self.all, innovations, *sums
        )
        if present < len(values):
            reading.kept = kept = ~np.isnan(values)
            reading.observation = Observation(values[kept], variance[kept], self.index[kept])
            _pass_through(reading, lambda predicted: np.ascontiguousarray(predicted[:, kept]))
        if self.correlation is not None and present:
            self._decorrelate(reading, self.correlation[np.ix_(reading.kept, reading.kept)], weights)
        return reading

    def _decorrelate(self, reading: Reading, correlation: Array, weights: Array) -> None:
        """The symmetric root keeps each mixed value nearest to its own quantity, and so to its place."""
        (value, variance, index), (strengths, axes) = reading.observation, np.linalg.eigh(correlation)
        mixing = (axes / np.sqrt(strengths)) @ axes.T / np.sqrt(variance)[:, None]
        value, variance = value @ mixing, np.ones(len(value))
        _pass_through(reading, lambda predicted: predicted @ mixing)
        _, sums = _compare(reading.predicted, weights, value, variance, self.gate, np.empty((2, len(value))))
        reading.observation = Observation(value, variance, index)
        reading.whitening = float(np.linalg.slogdet(mixing)[1])
        reading.log_likelihood = sums[0] + reading.whitening

    def _has_lost_track(self, far: Mask, missing: Mask) -> bool:
        self.streaks = np.where(far, self.streaks + 1, self.streaks * missing)
        self.tallies = np.clip(self.tallies + np.where(far, 1, -0.5 * ~missing), 0, 2 * BURST + 1)
        self.alert = bool(self.streaks.any() or self.tallies.any())
        return bool((far & ((self.streaks > BURST) | (self.tallies > 2 * BURST))).any())

    def _without(
        self, far: Mask, whole: Reading, forecast: Cloud, values: Array, variance: Array | None
    ) -> Reading:
        reading = self.compare(forecast, np.where(far, np.nan, values), variance)
        reading.log_likelihood += log_likelihood_of_outliers(whole.innovations[0, far])
        reading.innovations, reading.rejected = whole.innovations, far
        return reading


def _pass_through(reading: Reading, change: Callable[[Array], Array]) -> None:
    """Apply it to all that the reading predicts."""
    predict = reading.predict
    reading.predicted, reading.predict = change(reading.predicted), lambda states: change(predict(states))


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
    predicted: Array, weights: Array, values: Array, variance: Array, gate: float, innovations: Array
) -> tuple[int, tuple[float, float, float, bool]]:
    """Fills in the innovations, and returns how many there are and what follows them in a `Reading`.

    With as many values as members, the members' correlations are mostly chance, and are left out.
    """
    members, count = predicted.shape
    anomalies, whitened = np.empty((count, members)), np.empty(count)
    shares, roots, squares = np.empty(members), np.empty(members), 0.0
    for j in range(members):
        shares[j] = weights[j] if len(weights) else 1 / members
        squares += shares[j] * shares[j]
    for j in range(members):
        roots[j] = math.sqrt(shares[j] / max(1 - squares, 1e-12))
    present, gain, total, square, surprising = 0, 0.0, 0.0, 0.0, False
    for i in range(count):
        if math.isnan(values[i]):
            innovations[0, i] = innovations[1, i] = math.nan
            continue
        mean = spread = 0.0
        for j in range(members):
            mean += (predicted[j, i] - predicted[0, i]) * shares[j]
        mean += predicted[0, i]
        for j in range(members):
            anomalies[present, j] = anomaly = (predicted[j, i] - mean) * roots[j]
            spread += anomaly * anomaly
        scale = 1 / math.sqrt(spread + variance[i])
        innovations[0, i] = values[i] - mean
        innovations[1, i] = whitened[present] = z = innovations[0, i] * scale
        for j in range(members):
            anomalies[present, j] *= scale
        gain += spread * scale * scale
        total += math.log(2 * math.pi * (spread + variance[i]))
        square += gate * gate if abs(z) > gate else z * z
        surprising |= abs(z) > gate
        present += 1
    if present < members:
        total += _whiten(whitened, anomalies, present)
    for i in range(present):
        total += whitened[i] * whitened[i]
    if not present:
        return 0, (0.0, 0.0, -1.0, False)
    return present, (-total / 2, gain / present, square / present, surprising)


@compiled
def _whiten(z: Array, anomalies: Array, count: int) -> float:
    """z ← L⁻¹z, for Cholesky's factor L of its correlation LLᵀ. Returns log det LLᵀ."""
    root, total = np.empty((count, count)), 0.0
    for i in range(count):
        rest = 1.0
        for k in range(i):
            entry = 0.0
            for j in range(anomalies.shape[1]):
                entry += anomalies[i, j] * anomalies[k, j]
            for j in range(k):
                entry -= root[i, j] * root[k, j]
            root[i, k] = entry / root[k, k]
            rest -= root[i, k] * root[i, k]
            z[i] -= root[i, k] * z[k]
        root[i, i] = math.sqrt(max(rest, 1e-15))
        z[i] /= root[i, i]
        total += 2 * math.log(root[i, i])
    return total
