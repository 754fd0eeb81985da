"""What the models that users write as formulas share."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import settings
from bda_cli.dynamics import System
from bda_cli.dynamics.parts import Jacobian
from bda_cli.formulas.build import generated
from bda_cli.formulas.parser import Operand
from bda_cli.formulas.scope import Energies, Scope, check_names
from bda_cli.models.base import one_each
from bda_cli.models.extras import Observable


@settings
class Written(Observable):
    coordinates: Sequence[str]
    parameters: Mapping[str, float] = field(default_factory=dict)
    locations: Sequence[float] | None = None

    def check(self) -> None:
        if not self.coordinates:
            raise InputError("model.coordinates is empty. Name at least one.")
        if self.q0 is None:
            raise InputError("model.q0 is missing. Give the start, one number for each coordinate.")
        check_names({"coordinates": self.components(), "parameters": self.parameters})

    def components(self) -> tuple[str, ...]:
        return tuple(self.coordinates)

    def places(self) -> Array:
        count = len(self.coordinates)
        return np.array(one_each("locations", self.locations or range(count), count, "coordinate"), float)

    def with_rates(self, system: System, scope: Scope, equations: Sequence[Operand] | Energies) -> System:
        """An unconstrained system, made whole."""
        operands = [*equations[:3], *equations.forces] if isinstance(equations, Energies) else equations
        program = scope.needed(*operands)
        system = replace(system, field=generated("rates", program, equations)["kernel"])
        system = system.with_stepper(
            differentiate=lambda: Jacobian(**generated("rates", program, equations, True))
        )
        return self.equipped(system, scope)
