"""What all filters share."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.settings import NonNegative, Positive, Range, Settings
from bda_cli.dynamics import System
from bda_cli.observations import Observation


@dataclass
class Context:
    """What a filter may need beyond the members, and the weights that it may leave on them."""

    system: System
    rng: np.random.Generator
    weights: Array | None = None  # None while all are equal


@dataclass(frozen=True, kw_only=True)
class Filter(Settings):
    prefix = "filter."
    weighted: ClassVar[bool] = False  # whether it weights and resamples its members, in place of moving them

    members: Annotated[int, Range(2, limits.MEMBERS)] = 20
    inflation: Positive = 1.05
    inflate_before_balance: bool = False
    rotate: bool = False
    initial_variance: NonNegative = 0.05
    balanced_start: bool = True
    process_noise: NonNegative = 0.0

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        """The analysis, from the members (member, column) and what they predict (member, observed).

        Columns beyond the state are updated like unobserved components.
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class FreeRun(Filter):
    """Ignores the observations."""

    inflation: Positive = 1.0

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        return ensemble
