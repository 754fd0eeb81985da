"""The Rauch–Tung–Striebel smoother, backwards over a run's analyses.

G = cov(xₖ, xᶠₖ₊₁) (Pᶠₖ₊₁)⁺      x̂ₖ = xᵃₖ + G(x̂ₖ₊₁ − xᶠₖ₊₁)      P̂ₖ = Pᵃₖ + G(P̂ₖ₊₁ − Pᶠₖ₊₁)Gᵀ
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.estimation.cycle import Record
from bda_cli.filters.sigma import regression
from bda_cli.kernels.moments import EQUAL, mean_and_root


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


class Smoother:
    def __init__(self) -> None:
        self.analyses: list[Gaussian] = []
        self.links: list[tuple[Array, Gaussian]] = []  # G, and the forecast that leads to each analysis

    def add(self, record: Record) -> None:
        prior = record.prior
        analysis = record.state.estimate
        before = _moments(prior.previous, prior.weights)[1]
        (forecast, after), (mean, root) = (_moments(each.members, each.weights) for each in (prior, analysis))
        self.links.append((regression(before, after), Gaussian(forecast, after.T @ after)))
        self.analyses.append(Gaussian(mean, root.T @ root))

    def backwards(self) -> Iterator[Gaussian]:
        smoothed = self.analyses[-1]
        yield smoothed
        for analysis, (gain, forecast) in zip(self.analyses[-2::-1], self.links[:0:-1], strict=True):
            covariance = analysis.covariance + gain @ (smoothed.covariance - forecast.covariance) @ gain.T
            smoothed = Gaussian(
                analysis.mean + gain @ (smoothed.mean - forecast.mean), (covariance + covariance.T) / 2
            )
            yield smoothed


def _moments(members: Array, weights: Array | None) -> tuple[Array, Array]:
    return mean_and_root(np.ascontiguousarray(members), EQUAL if weights is None else weights)
