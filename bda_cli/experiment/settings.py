"""Everything that defines an experiment. The defaults are the paper's, with blending."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Annotated, Literal

from bda_cli.balance import BALANCES, Balance, Blend
from bda_cli.balance.base import always_possible
from bda_cli.common import limits
from bda_cli.common.errors import InputError, suggest
from bda_cli.common.settings import Default, NonNegative, Positive, Range, Settings, settings
from bda_cli.filters import FILTERS, Esrf, Filter
from bda_cli.integrators import INTEGRATORS, Integrator, Verlet
from bda_cli.models import MODELS, MechanicalModel, Model, PendulumChain
from bda_cli.observations import OBSERVATIONS, Observations, Synthetic

GROUPS: dict[str, Mapping[str, type[Settings]]] = {
    "model": MODELS,
    "integrator": INTEGRATORS,
    "filter": FILTERS,
    "balance": BALANCES,
    "observations": OBSERVATIONS,
}


@settings
class Truth(Settings):
    """How a twin's truth differs from the model.

    Parameters
    ----------
    model : Model or str, optional
        Another model, which has each of the members' components under the same name.
    dt : float, optional
        Its step. By default that of the members.
    parameters : mapping
        Its own values of some parameters.
    variance : float
        Of its start, which is drawn anew for each seed.
    process_noise : float
        As that of a filter.
    """

    prefix = "truth."

    model: Model | str | None = None
    dt: Positive | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    variance: NonNegative = 0.0
    process_noise: NonNegative = 0.0

    def check(self) -> None:
        name = self.model
        if isinstance(name, str):
            if name not in MODELS:
                raise InputError(f"truth.model={name} is not a model. {suggest(name, MODELS)}")
            object.__setattr__(self, "model", MODELS[name].from_mapping({}))


@settings
class Prior(Settings):
    """What is known of a parameter that is to be estimated.

    Parameters
    ----------
    mean : float, optional
        The guess, and the median of the prior. By default the model's own value.
    std : float, optional
        Of the prior. Without it a fit has no prior at all.
    positive : bool
        Whether the logarithm is estimated. Masses, lengths, stiffnesses and ε are so anyway.
    min, max : float, optional
        Bounds.
    correlation : mapping
        With other estimated parameters, by name, as `fitted.yaml` gives it.
    each : bool
        Whether a fit finds a value for each recording.
    """

    mean: float | None = None
    std: Positive | None = None
    positive: bool = False
    min: float | None = None
    max: float | None = None
    each: bool = False
    correlation: Mapping[str, Annotated[float, Range(-1, 1)]] = field(default_factory=dict)

    def check(self) -> None:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"min is {self.min:g}, and max is {self.max:g}. Give a max above the min.")


@settings
class Output(Settings):
    """What is stored.

    Parameters
    ----------
    series : bool
        False keeps the scores alone.
    ensemble : bool or "auto"
        Whether every member is stored. "auto" does so for a lone run under 50 MB.
    every : int, optional
        Also store the trajectory, at every Nth step.
    leads : int
        In a twin, also score forecasts over 1 to that many intervals.
    """

    prefix = "output."

    series: bool = True
    ensemble: bool | Literal["auto"] = "auto"
    every: Annotated[int, Range(0, limits.STEPS)] | None = None
    leads: Annotated[int, Range(0, limits.LEADS)] = 0


@settings
class Fit(Settings):
    """The settings of `bda fit`.

    Parameters
    ----------
    fixed : sequence of str
        The noise levels that stay as given: "variance", "process_noise", or one such as "variance_x".
    starts : int
        How many are tried: the guess, and draws around it.
    profile : sequence of str
        The parameters that get a 95% interval from their profile likelihood.
    """

    prefix = "fit."

    fixed: Sequence[str] = ()
    starts: Annotated[int, Range(1, limits.RUNS)] = 9
    profile: Sequence[str] = ()


@settings
class Experiment(Settings):
    """All that defines a run or a fit. The defaults are the paper's experiment, with blending.

    Give it to `assimilate`, `run`, `fit` or `track`. Each key is that of the config.

    Parameters
    ----------
    model : Model
        The dynamical system, from `bda_cli.models`.
    integrator : Integrator
        Its time steps. By default `Verlet` for a mechanical model, and else `Rk4`.
    filter : Filter
        The assimilation method, from `bda_cli.filters`.
    balance : Balance
        The balancing method. By default `Blend` for a mechanical model, and else none.
    observations : Observations
        `Synthetic` ones of a simulated truth, or a `File`.
    duration : float or None
        Of the run. By default a file is taken whole, and a twin lasts as long as the paper's.
    burn_in : float, optional
        The time that is left out of the scores.
    seed, repeats : int
        The first seed, and how many to run.
    truth : Truth
        How the truth of a twin differs from the model.
    estimate : mapping of str to Prior
        The parameters to estimate.
    smooth : bool
        Also estimate each state from all the data, earlier and later.
    horizon : float
        How long to forecast past the last observation.
    fit : Fit
        The noise levels that a fit leaves as given.
    output : Output
        What is stored.
    """

    model: Model = field(default_factory=lambda: PendulumChain(stiffness=(1.0, 0.04)))
    integrator: Integrator = field(default_factory=lambda: Verlet(implied=True))
    filter: Filter = field(default_factory=Esrf)
    balance: Balance = field(default_factory=lambda: Blend(implied=True))
    observations: Observations = field(default_factory=Synthetic)
    duration: Positive | None = Default(500.0)
    burn_in: NonNegative | None = None
    seed: Annotated[int, Range(0, 2**62)] = 0
    repeats: Annotated[int, Range(1, limits.RUNS)] = 1
    truth: Truth = field(default_factory=Truth)
    estimate: Mapping[str, Prior] = field(default_factory=dict)
    smooth: bool = False
    horizon: NonNegative = 0.0
    fit: Fit = field(default_factory=Fit)
    output: Output = field(default_factory=Output)

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.repeats)

    def check(self) -> None:
        """Give the model its own integrator and balancing where none is chosen. Refuse what cannot work."""
        self._imply("integrator", self.model.usual_integrator)
        blendless = self.integrator.mechanical and not self.integrator.blends
        self._imply("balance", "none" if blendless else self.model.usual_balance)
        self._check_model()
        self._check_balance()
        self._check_filter()
        if not self.observations.simulated:
            self._check_without_truth()

    def is_implied(self, group: str) -> bool:
        """Whether nobody has chosen the option of that group, nor any of its keys."""
        option = getattr(self, group)
        return bool(getattr(option, "implied", False) and option == type(option)())

    def _imply(self, group: str, name: str) -> None:
        if self.is_implied(group):
            object.__setattr__(self, group, GROUPS[group][name].from_mapping({"implied": True}))

    def _check_model(self) -> None:
        integrator = self.named("integrator")
        balance = self.named("balance")
        if isinstance(self.model, MechanicalModel):
            if not self.integrator.mechanical:
                raise InputError(f"{integrator} does not suit a mechanical model. Use integrator=verlet.")
        elif self.integrator.mechanical:
            raise InputError(f"{integrator} needs a mechanical model. Use integrator=rk4.")
        elif self.balance.needs != "nothing" and not self.model.has_manifold:
            other = "balance=none" if getattr(self.model, "events", None) else "balance=dfi, which needs none"
            raise InputError(
                f"{balance} needs a model with constraints, or another slow manifold. Use {other}; or give an"
                " ode model.relations and model.fast, or a Function residual and lift."
            )
        elif self.balance.needs == "constraints":
            raise InputError(f"{balance} needs a model with constraints. Use balance=project.")

    def _check_balance(self) -> None:
        integrator, method, balance = map(self.named, ("integrator", "filter", "balance"))
        other = always_possible(self.model.has_manifold)
        if self.balance.needs_blending and self.integrator.mechanical and not self.integrator.blends:
            raise InputError(
                f"{balance} does not work with {integrator}. Use balance=none or integrator=verlet."
            )
        if self.balance.needs_increments and not self.filter.has_increments:
            raise InputError(f"{balance} needs increments, which {method} does not make. Use {other}.")
        if self.balance.needs_ensemble and not self.filter.has_ensemble:
            raise InputError(f"{balance} needs an ensemble, which {method} does not have. Use {other}.")
        if self.balance.needs_increments and self.filter.rotate:
            raise InputError(
                f"{balance} needs increments, which rotation scrambles. Set filter.rotate=false."
            )

    def _check_filter(self) -> None:
        if self.filter.relaxation and not self.filter.has_increments:
            raise InputError(
                f"filter.relaxation needs increments, which {self.named('filter')} does not make. Remove it."
            )

    def _check_without_truth(self) -> None:
        stated = replace(self.truth, variance=0.0) if self.truth.unstated else self.truth
        if stated != Truth():
            raise InputError(
                "truth is set, but observations from a file have no truth. Remove the truth keys."
            )
        if self.output.leads:
            raise InputError(
                "output.leads needs the truth of a twin. To forecast beyond the data, set horizon."
            )

    def named(self, group: str) -> str:
        """The choice in that group, as `filter=esrf`."""
        kind = type(getattr(self, group))
        return (
            f"{group}={next((name for name, each in GROUPS[group].items() if each is kind), kind.__name__)}"
        )
