"""`inflation=auto`: adaptive relaxation to the prior perturbations.

The anomalies become A + α(Aᶠ − A) (Zhang, Snyder and Sun, 2004), so only what an analysis has shrunk can
grow, and every linear relation among the components is kept. α gives back the part of the shrinking that a
finite ensemble overstates, and more while the innovations are significantly larger than predicted (after
Ying and Zhang, 2015).
"""

import math
from dataclasses import dataclass

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.filters.transform import centre
from bda_cli.kernels.jit import compiled
from bda_cli.observations.sensor import GATE, Reading

_OVERSTATED = 8  # over the members: the share of the shrinking that is given back
_MOST = 2  # over the members: the most that this adds to the observed variance
_MEMORY = 0.95
_SIGNIFICANT = 2.5  # standard deviations
_HASTE = 0.1  # the share of a lack of variance that one analysis makes up


@dataclass
class Relaxation:
    members: int
    # Fading sums over the values, with the gain k and the standardised innovation z of each.
    excess: float = 0.0  # of k(z² − 1), whose mean is k²·(true variance / ensemble's variance − 1)
    weight: float = 0.0  # of k²
    chance: float = 0.0  # the variance of `excess` in a consistent filter

    def share(self, reading: Reading, analysis: Array) -> float:
        """α"""
        observation = reading.observation
        excess, weight, before, after, cross, apart = _sums(
            reading.predicted, reading.predict(analysis), observation.value, observation.variance
        )
        self.excess = _MEMORY * self.excess + excess
        self.weight = _MEMORY * self.weight + weight
        self.chance = _MEMORY**2 * self.chance + 2 * weight
        if not (after < before and apart > 0):
            return 0.0
        lack = max(self.excess - _SIGNIFICANT * math.sqrt(self.chance), 0) / (self.weight or 1)
        added = min(min(_OVERSTATED / self.members, 0.8) * (before - after), _MOST / self.members * after)
        added += min(_HASTE * lack, 1) * after
        return (math.sqrt(cross**2 + apart * added) - cross) / apart


@compiled
def relax(prior: Array, analysis: Array, share: float) -> Array:
    """The analysis, with the anomalies A + α(Aᶠ − A)."""
    relaxed, anomalies = centre(prior)[1], centre(analysis)[1]
    for j in range(len(analysis)):
        for i in range(analysis.shape[1]):
            relaxed[j, i] = analysis[j, i] + share * (relaxed[j, i] - anomalies[j, i])
    return relaxed


def make_up_for_chance(columns: Array) -> None:
    """Widen the parameters by as much as chance correlations have cost the placebo in the last column.

    Those shrink the spread of a parameter, and add as much again to its error.
    """
    mean = columns.mean(axis=0)
    factors = np.full(len(mean), 1 / columns[:, -1].std(ddof=1))
    factors[:-1] **= 2
    columns[:] = mean + factors * (columns - mean)


@compiled
def _sums(
    forecast: Array, analysis: Array, value: Array, variance: Array
) -> tuple[float, float, float, float, float, float]:
    """Σk(z² − 1) and Σk²; and for the whitened anomalies, ‖Yᶠ‖², ‖Y‖², Y·(Yᶠ − Y) and ‖Yᶠ − Y‖²."""
    (mean, Yf), Y = centre(forecast), centre(analysis)[1]
    excess = weight = before = after = cross = apart = 0.0
    for i in range(len(value)):
        spread, scale = 0.0, 1 / (variance[i] * (len(Y) - 1))
        for j in range(len(Y)):
            spread += scale * Yf[j, i] ** 2
            after += scale * Y[j, i] ** 2
            cross += scale * Y[j, i] * (Yf[j, i] - Y[j, i])
            apart += scale * (Yf[j, i] - Y[j, i]) ** 2
        gain, square = spread / (1 + spread), (value[i] - mean[i]) ** 2 / (variance[i] * (1 + spread))
        excess, weight, before = excess + gain * (min(square, GATE**2) - 1), weight + gain**2, before + spread
    return excess, weight, before, after, cross, apart
