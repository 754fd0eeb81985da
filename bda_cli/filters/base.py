"""What all filters share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, ClassVar, Literal

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.settings import Auto, Default, NonNegative, Positive, Range, Settings, Share, settings
from bda_cli.dynamics import System
from bda_cli.filters.estimator import AnyEstimator
from bda_cli.filters.estimator import Context as Context
from bda_cli.filters.postprocessing import PostProcessing
from bda_cli.filters.sequential import Sequential
from bda_cli.observations import Observation

ByComponent = NonNegative | Sequence[NonNegative] | Mapping[str, NonNegative]


@settings
class Filter(Settings):
    """An ensemble filter. A subclass adds its settings, and writes `analyse`.

    Parameters
    ----------
    members : int
        The size of the ensemble.
    inflation : float or "auto"
        The factor on the anomalies after each analysis. "auto" adapts to the innovations.
    inflate_before_balance, rotate : bool, optional
        Whether inflation comes before balancing, and whether the anomalies are rotated at random.
    relaxation : float
        α: each anomaly of an analysis becomes 1 − α times itself, plus α times that of the forecast.
    relax_to : "anomalies" or "spread"
        With "spread", the spread of each value is relaxed instead.
    initial_variance : float, sequence, mapping or "auto"
        Of the start: for all components, in their order, or by name.
    initial_ensemble : path or (members, components) array, optional
        The first members, which are taken as they are. They replace `members` and `initial_variance`.
    balanced_start : bool
        Whether the first members are put on the slow manifold.
    process_noise : float, sequence or mapping
        The variance that each unit of time adds to the velocities, or to the components if there are none.
    """

    prefix = "filter."
    weighted: ClassVar[bool] = False  # whether it weights and resamples its members, in place of moving them
    has_increments: ClassVar[bool] = True  # whether each member of an analysis comes from its own forecast
    has_ensemble: ClassVar[bool] = True  # whether its members are a sample of the states
    flaw: ClassVar[RunWarning | None] = None  # what holds against its spread in every run
    assimilates: ClassVar[bool] = True
    localises: ClassVar[bool] = False  # whether its `weights` differ from place to place
    repeats_forecasts: ClassVar[bool] = False  # whether it runs each stretch of time more than once
    # The remedy for an ensemble that is no larger than the state.
    for_few_members: ClassVar[str] = (
        "Raise filter.members, or localise with filter=letkf and a suitable filter.half_width"
    )
    members: Annotated[int, Range(2, limits.MEMBERS)] = 20
    inflation: Positive | Auto = Default(1.05)
    inflate_before_balance: bool | None = None
    rotate: bool | None = None
    relaxation: Share = 0.0
    relax_to: Literal["anomalies", "spread"] = "anomalies"
    initial_variance: ByComponent | Auto = Default(0.05)
    initial_ensemble: str | Sequence[Sequence[float]] | None = None
    balanced_start: bool = True
    process_noise: ByComponent = 0.0

    @property
    def relaxes(self) -> bool:
        """Whether its inflation is an `AdaptiveInflation`."""
        return self.inflation == "auto" and self.has_increments and self.assimilates and not self.weighted

    def estimator(self, smoothed: bool = False) -> AnyEstimator:
        """What runs in the cycle. If its estimates are to be `smoothed`, it keeps what they came from."""
        return Sequential(
            self.members, self.analyse, self.post_processing(), self.weights if self.localises else None
        )

    def post_processing(self) -> PostProcessing:
        return PostProcessing(
            inflation=self.inflation,
            adapts=self.relaxes,
            inflates_first=bool(self.inflate_before_balance),
            rotates=bool(self.rotate),
            weighted=self.weighted,
            relaxation=self.relaxation,
            relax_to=self.relax_to,
        )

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
        """Return the analysis ensemble, in the shape of the forecast.

        Parameters
        ----------
        ensemble : (members, columns) array
            The forecast. Do not change it. The columns after the components hold estimated parameters and
            the like, and are updated as unobserved components are.
        predicted : (members, values) array
            What each member would have measured.
        observation : Observation
            The measured ``value`` and its ``variance``. Correlated errors arrive whitened, and so does
            ``predicted``.
        context : Context
            The ``system``, a random generator ``rng``, the members' ``weights``, and H as ``jacobian``.
        """
        raise NotImplementedError

    def weights(self, points: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        """Of a filter that `localises`: the T for which a value has T times its forecast as its analysis.

        `points` are (level, point, axis), and the other arguments are those of `analyse`. Returns the mean
        over the levels, as (point, member, member).
        """
        raise NotImplementedError


@settings
class FreeRun(Filter):
    """A free run, which ignores the observations. Its settings are those of `Filter`."""

    assimilates = False

    inflation: Positive | Auto = 1.0

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        return ensemble
