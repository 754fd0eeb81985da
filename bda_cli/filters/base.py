"""What all filters share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Auto, Default, NonNegative, Positive, Range, Settings
from bda_cli.dynamics import System
from bda_cli.filters.cycle import Cycle
from bda_cli.filters.estimator import Equipment, Estimator
from bda_cli.filters.incremental import Incremental
from bda_cli.observations import Observation

ByComponent = NonNegative | Sequence[NonNegative] | Mapping[str, NonNegative]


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
    has_increments: ClassVar[bool] = True  # whether each member of an analysis comes from its own forecast
    assimilates: ClassVar[bool] = True

    members: Annotated[int, Range(2, limits.MEMBERS)] = 20
    inflation: Positive | Auto = Default(1.05)
    inflate_before_balance: bool | None = None
    rotate: bool | None = None
    initial_variance: ByComponent | Auto = Default(0.05)
    balanced_start: bool = True
    process_noise: ByComponent = 0.0

    @property
    def relaxes(self) -> bool:
        """Whether its inflation is a `Relaxation`."""
        return self.inflation == "auto" and self.has_increments and self.assimilates and not self.weighted

    def start(self, equipment: Equipment) -> Estimator:
        cycle = Incremental if equipment.balancer.window else Cycle
        return cycle(self, equipment, Context(equipment.flow.system, equipment.streams.filter))

    def check_suits(self, system: System, smooth: bool) -> None:
        if smooth and self.size(system) <= system.width:
            raise InputError(
                f"smooth=true needs more members than the {system.width} unknowns, or it follows chance"
                " correlations. Raise filter.members."
            )

    def size(self, system: System) -> int:
        """How many members its estimates have."""
        return self.members

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        """The analysis, from the members (member, column) and what they predict (member, observed).

        Columns beyond the state are updated like unobserved components.
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class FreeRun(Filter):
    """Ignores the observations."""

    assimilates = False

    inflation: Positive | Auto = 1.0

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        return ensemble
