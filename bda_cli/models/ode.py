"""A user's own unconstrained system, from its rates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.common.settings import settings
from bda_cli.dynamics import System
from bda_cli.dynamics.parts import NO_STATE, Formulas
from bda_cli.dynamics.relations import Relations
from bda_cli.formulas.build import generated
from bda_cli.formulas.parser import Operand
from bda_cli.formulas.scope import Scope
from bda_cli.models.base import one_each
from bda_cli.models.extras import check_among
from bda_cli.models.switching import endless_switches
from bda_cli.models.written import Written


@settings
class Ode(Written):
    """Your own equations x' = f(x, t), as formulas.

    Parameters
    ----------
    coordinates : sequence of str
        Their names. Without any, the model is a curve: `outputs` of t and the parameters.
    parameters : mapping
        Names and values for the formulas.
    rates, q0 : sequence
        The derivative and the start of each coordinate.
    positive : sequence of str
        The coordinates that never go below 0.
    relations, fast : sequence
        Formulas that vanish on a slow manifold, and as many coordinates that balancing may move.
    """

    coordinates: Sequence[str] = ()
    rates: Sequence[str | float] = ()
    positive: Sequence[str] = ()
    relations: Sequence[str | float] = ()
    fast: Sequence[str] = ()

    @property
    def has_manifold(self) -> bool:
        return bool(self.relations)

    @property
    def is_curve(self) -> bool:
        return not self.coordinates

    def check(self) -> None:
        if self.is_curve and (self.rates or self.q0 or not self.outputs):
            raise InputError(
                "model.coordinates is missing. Name them, or for a curve give model.outputs alone."
            )
        if self.coordinates and not self.rates:
            raise InputError("model.rates is missing. Give a formula for each coordinate.")
        if self.coordinates:
            super().check()

    def build(self) -> System:
        if self.is_curve:  # the steps and the filters need a column
            return replace(self, coordinates=[NO_STATE], rates=[0.0], q0=[0.0]).build()
        count = len(self.coordinates)
        check_among(self.positive, self.coordinates, "positive", "coordinate")
        system = System(
            components=self.components(),
            start=self.positions(np.zeros(count)),
            parameters=self.parameters,
            locations=self.places(),
            floored=tuple(dict.fromkeys(self.positive)),
        )
        for name, value in zip(system.components, system.start, strict=True):
            if value < 0 and name in self.positive:
                raise InputError(
                    f"model.q0 has {name} = {value:g}, but model.positive names it. Give 0 or more."
                )
        scope = self.scope(system)
        rates = scope.parse_each(one_each("rates", self.rates, count, "coordinate"), "model.rates")
        relations = scope.parse_each(self.relations, "model.relations")
        system = self.with_rates(system, scope, rates)
        if system.stepper.events:
            doubts = tuple(endless_switches(self.events, system, scope, rates))
            system = system.with_stepper(events=system.stepper.events._replace(doubts=doubts))
        return self._with_manifold(system, scope, relations) if relations or self.fast else system

    def _with_manifold(self, system: System, scope: Scope, relations: Sequence[Operand]) -> System:
        check_among(self.fast, self.coordinates, "fast", "coordinate")
        if not len(set(self.fast)) == len(self.fast) == len(relations):
            raise InputError(
                f"model.fast names {len(set(self.fast))} component(s) for {len(relations)} model.relations."
                " Name one for each relation."
            )
        made = generated("relations", scope.needed(*relations), relations, system.dimension)
        manifold = Relations(
            np.array(made["entries"], dtype=np.int64).reshape(-1, 2),
            np.array([system.components.index(name) for name in self.fast]),
        )
        system = replace(system, relations=Formulas(made["kernel"], len(relations) + len(made["entries"])))
        slopes = manifold.fast_slopes(system, system.start[None])[0]
        for axis in (0, 1):  # so that units do not matter
            slopes = slopes / np.maximum(np.abs(slopes).max(axis=axis, keepdims=True), 1e-300)
        if not system.stepper.inputs and not (np.isfinite(slopes).all() and np.linalg.cond(slopes) < 1e12):
            raise InputError(
                f"At model.q0, model.relations cannot be solved for {', '.join(self.fast)}. Name in"
                " model.fast the components that the relations determine."
            )
        return replace(system, manifold=manifold)
