"""Quality control: telling a wild value from a filter that has lost track."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.observations.innovation import Innovation
from bda_cli.observations.operator import Batch


class GateState(NamedTuple):
    counts: Mapping[int, float] = {}  # of recent outliers, for each quantity that has had any
    scale: float = 1.0  # the mean square of the recent standardised innovations
    unverified: int = 0  # analyses to come in which a large miss is the start's fault, and not the value's


# The gate's next state, the values that are rejected, and whether the filter has lost track.
Verdict = tuple[GateState, Mask | None, bool]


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

    def distrusting(self, components: int) -> GateState:
        """The state for a start that no observation has confirmed. Each analysis may mend one component."""
        return GateState(unverified=min(components, self.burst))

    def screen(self, state: GateState, batch: Batch, innovation: Innovation) -> Verdict:
        """Judge the batch by its innovation. Values that are known to be wild are rejected in any case."""
        counts, scale, unverified = state
        if not len(innovation.observation.value):
            return state, None, False
        limit = self.width * math.sqrt(scale) if scale > 1 else self.width
        rejected = None
        lost = False
        square = innovation.square
        if innovation.largest > limit or counts:
            sizes = np.abs(innovation.differences[1])
            counts, lost = self._counted(state, batch, sizes > limit, sizes <= limit)
            square = float(np.nanmean(np.minimum(sizes, limit) ** 2))
            if self.rejects and not lost and (sizes > limit).any():
                rejected = sizes > limit
                square = scale
        state = GateState(counts, scale + self.adaptation * (square - scale), max(unverified - 1, 0))
        if batch.outliers is not None and batch.outliers.any():
            return state, batch.outliers, False
        return state, rejected, lost

    def _counted(
        self, state: GateState, batch: Batch, far: Mask, near: Mask
    ) -> tuple[Mapping[int, float], bool]:
        """The counts of outliers with this batch, and whether they are too many to be the values' fault."""
        if batch.operator.stencil:  # scattered values have no past, but are many at once
            return {}, bool(far.sum() > max(self.burst, near.sum()))
        if state.unverified:
            return {}, bool(far.any())
        index: Indices = batch.operator.index
        counts = dict(state.counts)
        for quantity in counts.keys() & set(index[near].tolist()):
            counts[quantity] -= self.forgiveness
        for quantity in index[far].tolist():
            counts[quantity] = min(counts.get(quantity, 0) + 1, self.burst + 1)
        lost = any(counts[quantity] > self.burst for quantity in index[far].tolist())
        return {quantity: count for quantity, count in counts.items() if count > 0}, lost

    def log_likelihood(self, differences: Array) -> float:
        """That of rejected values. Each lies on the gate of a wider Gaussian, so rejecting never pays."""
        sizes = np.abs(differences)
        return -float(np.sum(self.width**2 / 2 + np.log(math.sqrt(2 * math.pi) * sizes / self.width)))
