"""A start whose entries are formulas of the parameters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.formulas.parser import Operand, names_in
from bda_cli.formulas.scope import Scope
from bda_cli.formulas.tables import Table


@dataclass(frozen=True)
class StartFormulas:
    scope: Scope
    entries: list[Operand]

    @classmethod
    def of(
        cls,
        keys: Mapping[str, Sequence[float | str]],
        parameters: Iterable[str],
        parts: Mapping[str, str | float],
        tables: Mapping[str, Table],
    ) -> Self:
        """The entries of these keys, one after the other. They may use the named `parts` of the model."""
        scope = Scope((), parameters, (), tables)
        used = list[str]()
        if scope.names["t"] == scope.time:
            del scope.names["t"]
        formulas = [str(entry) for entries in keys.values() for entry in entries]
        for formula in formulas:
            for name in sorted(names_in(formula) & parts.keys() - set(used)):
                used.append(name)
                formulas.append(str(parts[name]))
        scope.define({name: (f"model.define.{name}, which the start uses,", parts[name]) for name in used})
        return cls(scope, [each for key in keys for each in scope.parse_each(keys[key], f"model.{key}")])

    def __call__(self, theta: Array) -> Array:
        """The starts (member, entry) for rows of the parameters."""
        values = self.scope.evaluate(np.zeros((len(theta), 0)), theta)
        return np.column_stack([np.broadcast_to(values.get(each, each), len(theta)) for each in self.entries])
