"""Balance that is learned from the members: its settings, and its use in a run. See `learned_penalty`."""

from collections.abc import Sequence

import numpy as np

from bda_cli.balance.base import Balance, Balancer, Weights
from bda_cli.balance.learned_penalty import Reduced, cosines, minimise
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.monitor import Monitor
from bda_cli.common.settings import Count, Positive, settings
from bda_cli.dynamics import Layout, System
from bda_cli.integrators import Propagator

NOT_LOCALISED = (
    "balance=learned changes nothing here: only a localised analysis breaks the relations among the members."
    " It is for filter=letkf"
)


@settings
class Learned(Balance):
    """The penalty, on relations that the forecast members show among neighbouring cells.

    It needs no equations, but fields on a grid and a localised filter.

    Parameters
    ----------
    weight : float
        Of a relation that is broken by its own spread, against a value that is moved by its own.
    floor : float
        The least variance of a relation, as a share of that of a value.
    modes : int
        How many vertical modes are balanced, from the deepest on.
    fields : sequence of str, optional
        Those that take part; by default all. The others keep their plain analysis.
    """

    needs = "nothing"
    needs_ensemble = True
    needs_localisation = True
    flaw = "it prevents new waves, and cannot remove those that are there"

    weight: Positive = 0.02
    floor: Positive = 1e-6
    modes: Count = 4
    fields: Sequence[str] | None = None

    def chosen(self, known: Sequence[str]) -> list[str]:
        """Those of the `known` fields that take part. Raises `InputError` unless there are several."""
        for name in self.fields or ():
            if name not in known:
                raise InputError(
                    f"balance.fields has {quoted(name)}, which is no field. {suggest(name, known)}"
                )
        names = [name for name in known if self.fields is None or name in self.fields]
        if len(names) < 2:
            raise InputError(
                "balance=learned learns the relations between fields, and has only one field or none:"
                f" {quoted(names)}. Use balance=none."
            )
        return names

    def check_suits(self, system: System, members: int) -> None:
        if not system.fields:
            remedy = "Use balance=project" if system.manifold else "Give a Function its fields and grid"
            raise InputError(f"balance=learned needs a model with fields on a grid. {remedy}.")
        self.chosen(system.fields)

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        def mend(analysis: Array, forecast: Array, weights: Weights) -> Array:
            return self._balanced(system, analysis, forecast, weights, propagator.monitor)

        return Balancer(mend=mend)

    def _balanced(
        self, layout: Layout, analysis: Array, forecast: Array, weights: Weights, monitor: Monitor
    ) -> Array:
        levels, rows, columns = (1, 1, *layout.grid)[-3:]
        shape = len(forecast), len(layout.fields), levels, rows, columns
        chosen = [layout.fields.index(name) for name in self.chosen(layout.fields)]
        before = forecast[:, : layout.dimension].reshape(shape)[:, chosen]
        after = analysis[:, : layout.dimension].reshape(shape)[:, chosen]
        spread = np.ptp(before, axis=0) > 0
        if not spread.any():
            return analysis
        basis = cosines(levels, self.modes)

        def reduced(values: Array) -> Array:
            modes = np.einsum("kl,mflrc->mrcfk", basis, np.where(spread, values - before.mean(axis=0), 0))
            return np.ascontiguousarray(modes).reshape(len(values), rows, columns, -1)

        centres = layout.points_of(np.arange(levels * rows * columns)).reshape(levels, rows * columns, -1)
        T = weights(centres).reshape(rows, columns, len(forecast), -1)
        periods = np.broadcast_to(layout.period, centres.shape[2])[-len(layout.grid) :]
        goes_round = (False, *np.isfinite(periods).tolist())
        land = np.zeros((rows, columns, len(chosen) * len(basis)), bool)
        own = [slice(i * len(basis), (i + 1) * len(basis)) for i in range(len(chosen))]
        periodic = goes_round[-2], goes_round[-1]
        maps = Reduced(reduced(before), reduced(after), land, periodic, T.__getitem__, own)
        found = minimise(maps, self.weight, self.floor, monitor)
        monitor.count("learned balance", found.unconverged)

        modes = found.change.reshape(len(forecast), rows, columns, len(chosen), -1)
        change = np.zeros(shape)
        change[:, chosen] = np.where(spread, np.einsum("kl,mrcfk->mflrc", basis, modes), 0)
        balanced = analysis.copy()
        balanced[:, : layout.dimension] += change.reshape(len(forecast), -1)
        return balanced
