"""The result of an analysis of restart files."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bda_cli.common.errors import RunWarning
from bda_cli.offline.store import Store
from bda_cli.offline.tiles import Result, Tile


@dataclass
class Analysed:
    """The result, which is gathered tile by tile. The stores are by field."""

    members: dict[str, Store]  # what is written: the analysis, or that less the forecast
    increments: dict[str, Store]  # of the mean
    balancing: dict[str, Store] = field(default_factory=dict)  # how far learned balance has moved the mean
    balance: dict[str, Any] = field(default_factory=dict)  # its figures
    held: Counter[str] = field(default_factory=Counter)  # values at a bound
    wet: int = 0  # values of a member
    reached: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[RunWarning] = field(default_factory=list)

    def take(self, results: Iterable[tuple[Tile, Result]]) -> None:
        for tile, result in results:
            self.reached |= result.reached
            for name, done in result.fields.items():
                self.members[name].put_rows(tile.rows, done.values)
                self.increments[name].put_rows(tile.rows, done.increment)
                self.held[name] += done.held
                self.wet += int(np.isfinite(done.increment).sum())
