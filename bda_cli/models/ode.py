"""A user's own unconstrained system, from its rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.dynamics import System
from bda_cli.models.base import one_each
from bda_cli.models.extras import check_among
from bda_cli.models.written import Written


@dataclass(frozen=True, kw_only=True)
class Ode(Written):
    rates: Sequence[str | float]
    positive: Sequence[str] = ()

    def build(self) -> System:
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
        return self.with_rates(system, scope, rates)
