"""The Rauch–Tung–Striebel smoother, backwards over a run's analyses.

G = cov(xₖ, xᶠₖ₊₁) (Pᶠₖ₊₁)⁺      x̂ₖ = xᵃₖ + G(x̂ₖ₊₁ − xᶠₖ₊₁)      P̂ₖ = Pᵃₖ + G(P̂ₖ₊₁ − Pᶠₖ₊₁)Gᵀ
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.estimation.tracker import Record
from bda_cli.filters.sigma import regression
from bda_cli.observations.sensor import Cloud


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array

    @classmethod
    def of(cls, cloud: Cloud) -> "Gaussian":
        mean, anomalies = _scaled(cloud)
        return cls(mean, anomalies.T @ anomalies)


class Smoother:
    def __init__(self) -> None:
        self.analyses: list[Gaussian] = []
        self.links: list[tuple[Array, Gaussian]] = []  # G, and the forecast that leads to each analysis

    def add(self, record: Record) -> None:
        assert record.origins is not None
        before, after = (
            _scaled(Cloud(each, record.prior.weights))[1] for each in (record.origins, record.prior.members)
        )
        self.links.append((regression(before, after), Gaussian.of(record.prior)))
        self.analyses.append(Gaussian.of(record.analysis))

    def backwards(self) -> Iterator[Gaussian]:
        yield (smoothed := self.analyses[-1])
        for analysis, (gain, forecast) in zip(self.analyses[-2::-1], self.links[:0:-1], strict=True):
            covariance = analysis.covariance + gain @ (smoothed.covariance - forecast.covariance) @ gain.T
            smoothed = Gaussian(
                analysis.mean + gain @ (smoothed.mean - forecast.mean), (covariance + covariance.T) / 2
            )
            yield smoothed


def _scaled(cloud: Cloud) -> tuple[Array, Array]:
    """The mean, and anomalies A for which AᵀA is the covariance."""
    members = cloud.members
    weights = np.full(len(members), 1 / len(members)) if cloud.weights is None else cloud.weights
    mean = members[0] + weights @ (members - members[0])
    return mean, (members - mean) * np.sqrt(weights / max(1 - weights @ weights, 1e-12))[:, None]
