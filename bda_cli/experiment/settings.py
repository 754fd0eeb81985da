"""Everything that defines an experiment. The defaults are the paper's, with blending."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from bda_cli.balance import BALANCES, Balance, Blend, Unbalanced
from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Default, NonNegative, Positive, Range, Settings
from bda_cli.filters import FILTERS, Esrf, Filter
from bda_cli.integrators import INTEGRATORS, Integrator, Rk4, Verlet
from bda_cli.models import MODELS, MechanicalModel, Model, PendulumChain
from bda_cli.observations import OBSERVATIONS, Observations, Synthetic

GROUPS: dict[str, Mapping[str, type[Settings]]] = {
    "model": MODELS,
    "integrator": INTEGRATORS,
    "filter": FILTERS,
    "balance": BALANCES,
    "observations": OBSERVATIONS,
}


@dataclass(frozen=True, kw_only=True)
class Truth(Settings):
    prefix = "truth."

    dt: Positive | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    variance: NonNegative = 0.0
    process_noise: NonNegative = 0.0


@dataclass(frozen=True, kw_only=True)
class Prior(Settings):
    """Of a parameter to estimate."""

    mean: float
    std: Positive
    positive: bool = False  # masses, lengths, stiffnesses and ε are so anyway


@dataclass(frozen=True, kw_only=True)
class Output(Settings):
    prefix = "output."

    series: bool = True
    ensemble: bool | Literal["auto"] = "auto"
    every: Annotated[int, Range(0, limits.STEPS)] | None = None


@dataclass(frozen=True, kw_only=True)
class Fit(Settings):
    prefix = "fit."

    fixed: Sequence[str] = ()


_VERLET, _BLEND = Verlet(), Blend()


@dataclass(frozen=True, kw_only=True)
class Experiment(Settings):
    model: Model = field(default_factory=lambda: PendulumChain(stiffness=(1.0, 0.04)))
    integrator: Integrator = _VERLET
    filter: Filter = field(default_factory=Esrf)
    balance: Balance = _BLEND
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
        """Refuse the pairs that make no sense."""
        if not isinstance(self.model, MechanicalModel):  # to which the paper's defaults do not apply
            if self.integrator is _VERLET:
                object.__setattr__(self, "integrator", Rk4())
            if self.balance is _BLEND:
                object.__setattr__(self, "balance", Unbalanced())
        integrator, method, balance = map(self._named, ("integrator", "filter", "balance"))
        if isinstance(self.model, MechanicalModel):
            if not self.integrator.mechanical:
                raise InputError(f"{integrator} does not suit a mechanical model. Use integrator=verlet.")
        elif self.integrator.mechanical:
            raise InputError(f"{integrator} needs a mechanical model. Use integrator=rk4.")
        elif self.balance.needs != "nothing" and not self.model.has_manifold:
            raise InputError(
                f"{balance} needs a model with constraints, or another slow manifold. Use balance=none, or"
                " give an ode model.relations and model.fast, or a Function residual and lift."
            )
        elif self.balance.needs == "constraints":
            raise InputError(f"{balance} needs a model with constraints. Use balance=project.")
        if self.balance.needs_blending and self.integrator.mechanical and not self.integrator.blends:
            raise InputError(
                f"{balance} does not work with {integrator}. Use balance=none or integrator=verlet."
            )
        if self.balance.needs_increments and not self.filter.has_increments:
            raise InputError(
                f"{balance} needs increments, which {method} does not make. Use balance=project."
            )
        if self.balance.needs_increments and self.filter.rotate:
            raise InputError(
                f"{balance} needs increments, which rotation scrambles. Set filter.rotate=false."
            )
        if self.truth != Truth() and not isinstance(self.observations, Synthetic):
            raise InputError("truth is set, but observations=file has no truth. Remove the truth keys.")

    def _named(self, group: str) -> str:
        kind = type(getattr(self, group))
        return (
            f"{group}={next((name for name, each in GROUPS[group].items() if each is kind), kind.__name__)}"
        )
