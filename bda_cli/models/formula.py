"""A user's own stiff mechanical system, from its constraints and its potential."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import Positive, settings
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.dynamics.mechanical import flat
from bda_cli.formulas.build import generated
from bda_cli.formulas.parser import Operand, normal
from bda_cli.formulas.scope import Scope
from bda_cli.models.base import MechanicalModel, one_each, with_momenta
from bda_cli.models.extras import Forced
from bda_cli.models.ode import Ode as Ode  # release 1.0 had it here
from bda_cli.models.written import Written


@settings
class Formula(Written, Forced, MechanicalModel):
    """Your own stiff mechanical system. The momentum of a coordinate `x` is `px`.

    Parameters
    ----------
    coordinates : sequence of str
        Their names.
    parameters : mapping
        Names and values for the formulas.
    constraints : sequence of str
        g, which the stiff springs keep near 0. They may hold t and inputs.
    potential : str
        V, of the slow forces.
    stiffness, masses : float, str or sequence
        For each constraint and for each coordinate: a number, or the name of a parameter.
    """

    constraints: Sequence[str]
    potential: str | float = 0.0
    stiffness: Positive | str | Sequence[Positive | str] = 1.0
    masses: Positive | str | Sequence[Positive | str] = 1.0

    def components(self) -> tuple[str, ...]:
        return with_momenta(self.coordinates)

    def build(self) -> MechanicalSystem:
        N = len(self.coordinates)
        L = len(self.constraints)
        if not 0 < L < N:
            raise InputError(
                f"model.constraints has {L} for {N} coordinates. Give at least one and fewer than the"
                " coordinates, or use model=ode for a system without any."
            )
        parameters = dict(self.parameters)
        masses = self._named("masses", N, "coordinate", parameters)
        stiffness = self._named("stiffness", L, "constraint", parameters)
        epsilon = self._added("epsilon", self.epsilon, parameters)
        system = MechanicalSystem(
            components=self.components(),
            start=self.state(np.zeros(N)),
            parameters=parameters,
            positive=frozenset([*masses, *stiffness, epsilon]),
            mass_names=masses,
            stiffness_names=stiffness,
            epsilon_name=epsilon,
            locations=np.tile(self.places(), 2),
            constraints=flat,  # until the formulas, which may use the names above, are compiled
            curvature=flat,
            pattern=(),
        )
        scope = self.scope(system)
        constraints = scope.parse_each(self.constraints, "model.constraints")
        potential = scope.parse(self.potential, "model.potential")
        self._check_variables(scope, constraints, potential)
        program = scope.needed(*constraints, potential)
        kernels = generated("mechanical", program, constraints, potential, N, scope.trends)
        system = self.forced(replace(system, **kernels), scope)
        followed = scope.reads(*constraints)
        continuous = [name for name in system.stepper.inputs if scope.names[normal(name)] in followed]
        system = system.with_stepper(continuous=frozenset(continuous))
        self._check_start(system)
        return system

    def started(self, system: System) -> System:
        """Without `p0`, it starts with the least motion that its moving constraints allow."""
        if self.p0 is not None or not getattr(system, "motion", None):
            return system
        N = system.coordinates
        system = replace(
            system, start=np.append(system.start[:N], system.project(system.start[None]).values[0, N:])
        )
        return replace(system, start_formulas=self._start_formulas(system))

    def _check_variables(self, scope: Scope, constraints: Sequence[Operand], potential: Operand) -> None:
        for key, formulas in (("constraints", constraints), ("potential", [potential])):
            if any(i >= len(self.coordinates) for each in formulas for i in scope.components_in(each)):
                raise InputError(
                    f"model.{key} holds a velocity or a momentum. Move that part to model.forces or"
                    " model.dissipation."
                )

    def _named(self, key: str, count: int, thing: str, parameters: dict[str, float]) -> tuple[str, ...]:
        """The parameter behind each entry of a list: the one that it names, or a new one."""
        names = []
        for i, entry in enumerate(one_each(key, getattr(self, key), count, thing), 1):
            if not isinstance(entry, str):
                entry = self._added(f"{key}_{i}", entry, parameters)
            elif entry not in self.parameters:
                raise InputError(
                    f"model.{key} has {quoted(entry)}, which is no number or parameter. "
                    + suggest(entry, self.parameters)
                )
            elif self.parameters[entry] <= 0:
                raise InputError(f"model.parameters.{entry} is used in model.{key}. Give a number above 0.")
            names.append(entry)
        return tuple(names)

    def _added(self, name: str, value: float, parameters: dict[str, float]) -> str:
        """A new parameter, under a name that the user has not taken."""
        while name in (*parameters, *self.coordinates, *self.define, *self.inputs, *self.outputs):
            name = f"model_{name}"
        parameters[name] = value
        return name

    def _check_start(self, system: MechanicalSystem) -> None:
        def refuse(index: int, problem: str) -> InputError:
            return InputError(
                f"model.constraints entry {index + 1}, {quoted(self.constraints[index])}, {problem}"
            )

        for i, coordinates in enumerate(system.pattern):
            if not coordinates:
                raise refuse(i, "depends on no coordinate. Remove it.")
        if system.stepper.continuous:  # whose values are not known yet
            return
        start = system.start[None]
        g = system.linearise(start)[0][0]
        G = system.jacobian(start)[0]
        for i in np.flatnonzero(~np.isfinite(g + G.sum(axis=1))).tolist():
            raise refuse(i, "or its gradient is not finite at model.q0. Start elsewhere.")
        # R's diagonal is what each gradient adds to those before it.
        new = np.abs(np.diag(np.linalg.qr(G.T, mode="r")))
        for i in np.flatnonzero(new <= 1e-7 * np.linalg.norm(G, axis=1)).tolist():
            problem = "depends on those before it" if G[i].any() else "has no gradient"
            raise refuse(i, f"{problem} at model.q0. Remove it, or start elsewhere.")
        if not np.isfinite(system.energetics(start).energy + system.multiplier(start).sum()).all():
            raise InputError("model.potential or its gradient is not finite at model.q0. Start elsewhere.")
