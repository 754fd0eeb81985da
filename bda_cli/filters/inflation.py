"""`inflation=auto`: one remedy for sampling error, and one for model error.

The anomalies are relaxed to the prior perturbations, A + α(Aᶠ − A) (Zhang, Snyder and Sun, 2004). α gives
back the part of the analysis's shrinking that a finite ensemble overstates.

While the innovations are significantly larger than predicted, a multiplicative factor grows, and it stays
for as long as they need it (after Li, Kalnay and Miyoshi, 2009). It acts only on the combinations of the
members that the observations see, since anything else would grow without bound.

Both keep every linear relation among the components.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.filters.anomalies import inflate
from bda_cli.filters.transform import centre
from bda_cli.kernels.jit import compiled
from bda_cli.observations.innovation import Innovation


class InflationState(NamedTuple):
    """Fading sums over the values, with the gain k and the standardised innovation z of each."""

    excess: float = 0.0  # of k(z² − 1), whose mean is k²·(true variance / ensemble's variance − 1)
    weight: float = 0.0  # of k²
    chance: float = 0.0  # the variance of `excess` in a consistent filter
    factor: float = 1.0  # on the variance, for model error


@dataclass(frozen=True)
class AdaptiveInflation:
    # Over the number of members: the share of an analysis's shrinking that is given back. Sampling errors
    # fall like 1/m, and so must their remedy.
    returned_share: float = 8.0
    # Over the number of members: the most that this adds to the observed variance.
    added_variance: float = 2.0
    # What the sums keep at each analysis, so that they span about twenty.
    memory: float = 0.95
    # Standard deviations of `excess`, whose tail is long. Below them, a consistent filter is left as it is.
    # The factor falls again once `excess` is one standard deviation below 0.
    significant: float = 5.0
    # The share of a significant lack of variance that one analysis adds to the factor. It is below
    # 1 − memory, so that the sums show the effect before the factor overshoots.
    rate: float = 0.02
    # The largest factor. An ensemble that needs more has lost track, and is inflated additively.
    largest: float = 4.0
    # Standard deviations at which an innovation is cut off, so that no wild value decides the sums.
    clip: float = 5.0

    def relaxation(
        self, state: InflationState, innovation: Innovation, analysis: Array
    ) -> tuple[float, InflationState]:
        """α for this analysis, and the sums with its innovations."""
        value, variance, _ = innovation.observation
        members = len(analysis)
        excess, weight, before, after, cross, apart = _sums(
            innovation.predicted, innovation.predict(analysis), value, variance, self.clip
        )
        excess = self.memory * state.excess + excess
        chance = self.memory**2 * state.chance + 2 * weight
        weight += self.memory * state.weight
        noise = math.sqrt(chance)
        lack = (max(excess - self.significant * noise, 0) + min(excess + noise, 0)) / (weight or 1)
        factor = min(max(state.factor * (1 + self.rate * min(max(lack, -1), 10)), 1), self.largest)
        state = InflationState(excess, weight, chance, factor)
        if not (after < before and apart > 0):
            return 0.0, state
        added = min(
            min(self.returned_share / members, 0.8) * (before - after), self.added_variance / members * after
        )
        return (math.sqrt(cross**2 + apart * added) - cross) / apart, state


def inflated_where_seen(members: Array, predicted: Array, factor: float) -> Array:
    """With that factor on the variance, in the span of the anomalies that the forecast `predicted`."""
    if factor == 1:
        return members
    seen = centre(predicted)[1]
    vectors, values, _ = np.linalg.svd(seen / (np.linalg.norm(seen, axis=0) + 1e-300), full_matrices=False)
    span = vectors[:, values > 1e-6]
    return np.asarray(members + (math.sqrt(factor) - 1) * span @ (span.T @ centre(members)[1]))


@compiled
def relax(prior: Array, analysis: Array, share: float) -> Array:
    """The analysis, with the anomalies A + α(Aᶠ − A)."""
    relaxed = centre(prior)[1]
    anomalies = centre(analysis)[1]
    for j in range(len(analysis)):
        for i in range(analysis.shape[1]):
            relaxed[j, i] = analysis[j, i] + share * (relaxed[j, i] - anomalies[j, i])
    return relaxed


def relax_spread(prior: Array, analysis: Array, share: float) -> Array:
    """The analysis, with the spread σ + α(σᶠ − σ) in each column (Whitaker and Hamill, 2012)."""
    mean, anomalies = centre(analysis)
    spread = anomalies.std(axis=0)
    ratio = np.divide(centre(prior)[1].std(axis=0), spread, out=np.ones(len(mean)), where=spread > 0)
    return np.asarray(analysis + anomalies * share * (ratio - 1))


def made_up_for_chance(parameters: Array, dummy: Array) -> tuple[Array, Array]:
    """Inflate the parameters by as much as chance correlations have cost a dummy one, of spread 1.

    Those shrink the spread of a parameter, and add as much again to its error.
    """
    factor = 1 / float(dummy.std(ddof=1))
    return inflate(parameters, factor**2), inflate(dummy, factor)


@compiled
def _sums(
    forecast: Array, analysis: Array, value: Array, variance: Array, clip: float
) -> tuple[float, float, float, float, float, float]:
    """Σk(z² − 1) and Σk²; and for the whitened anomalies, ‖Yᶠ‖², ‖Y‖², Y·(Yᶠ − Y) and ‖Yᶠ − Y‖²."""
    mean, Yf = centre(forecast)
    Y = centre(analysis)[1]
    excess = weight = before = after = cross = apart = 0.0
    for i in range(len(value)):
        spread = 0.0
        scale = 1 / (variance[i] * (len(Y) - 1))
        for j in range(len(Y)):
            spread += scale * Yf[j, i] ** 2
            after += scale * Y[j, i] ** 2
            cross += scale * Y[j, i] * (Yf[j, i] - Y[j, i])
            apart += scale * (Yf[j, i] - Y[j, i]) ** 2
        gain = spread / (1 + spread)
        square = (value[i] - mean[i]) ** 2 / (variance[i] * (1 + spread))
        excess = excess + gain * (min(square, clip**2) - 1)
        weight = weight + gain**2
        before = before + spread
    return excess, weight, before, after, cross, apart
