"""Quality control: telling a wild value from a filter that has lost track."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.observations.innovation import Innovation
from bda_cli.observations.operator import Batch


class GateState(NamedTuple):
    counts: Mapping[int, float] = {}  # of recent outliers, for each quantity that has had any
    scale: float = 1.0  # the mean square of the recent standardised innovations


class Verdict(NamedTuple):
    state: GateState
    rejected: Mask | None = None
    lost: bool = False


@dataclass(frozen=True)
class OutlierGate:
    rejects: bool = True  # or else it only notices a lost track
    # Standard deviations. A Gaussian value lies beyond them once in 1.7 million.
    width: float = 5.0
    # Outliers in a row, beyond which it is the filter that is wrong.
    burst: int = 3
    # The share of an outlier that a sound value takes back. An error that oscillates passes through zero,
    # and must still be seen.
    forgiveness: float = 0.5
    # The weight of each batch in `GateState.scale`, by which the gate widens where the variance is too low.
    adaptation: float = 0.05

    def screen(self, state: GateState, batch: Batch, innovation: Innovation, trusted: bool = True) -> Verdict:
        """Unless the forecast is `trusted`, it and not the value is at fault in any large miss."""
        if not len(innovation.observation.value):
            return Verdict(state)
        limit = self.width * math.sqrt(max(state.scale, 1))
        if innovation.largest <= limit and not state.counts:
            return Verdict(GateState({}, state.scale + self.adaptation * (innovation.square - state.scale)))
        sizes = np.abs(innovation.differences[1])
        counts = dict(state.counts)
        far = sizes > limit
        index = batch.operator.index
        for quantity in counts.keys() & set(index[sizes <= limit].tolist()):
            counts[quantity] -= self.forgiveness
        for quantity in index[far].tolist():
            counts[quantity] = min(counts.get(quantity, 0) + 1, self.burst + 1)
        lost = bool(far.any()) and (not trusted or max(counts[i] for i in index[far].tolist()) > self.burst)
        if batch.operator.stencil:  # scattered values have no past, but are many at once
            counts = {}
            lost = bool(far.sum() > max(self.burst, (sizes <= limit).sum()))
        state = GateState({i: count for i, count in counts.items() if count > 0 and trusted}, state.scale)
        if self.rejects and far.any() and not lost:
            return Verdict(state, far)
        square = float(np.nanmean(np.minimum(sizes, limit) ** 2))
        return Verdict(
            state._replace(scale=state.scale + self.adaptation * (square - state.scale)), None, lost
        )

    def log_likelihood(self, differences: Array) -> float:
        """That of rejected values. Each lies on the gate of a wider Gaussian, so rejecting never pays."""
        sizes = np.abs(differences)
        return -float(np.sum(self.width**2 / 2 + np.log(math.sqrt(2 * math.pi) * sizes / self.width)))
