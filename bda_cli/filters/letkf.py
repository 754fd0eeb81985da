"""The local ensemble transform Kalman filter: an ESRF at each site, with R⁻¹ tapered by distance."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.common.machine import in_parts
from bda_cli.common.settings import Positive, settings
from bda_cli.dynamics import System
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.localisation import Neighbourhoods, neighbourhoods, taper_at
from bda_cli.filters.transform import whiten, whitened_analysis
from bda_cli.kernels.jit import compiled
from bda_cli.observations import Observation

_SITES_FOR_A_THREAD = 100  # fewer take less time than waking it


class _Seen(NamedTuple):
    """The observations, whitened."""

    anomalies: Array  # of the members' predictions, as (value, member)
    misses: Array
    heights: Array  # in vertical half-widths; NaN for a value without a vertical taper


@settings
class Letkf(Filter):
    """The local ensemble transform Kalman filter. It has the settings of `Filter`, and these.

    Parameters
    ----------
    half_width : float
        Of the Gaspari–Cohn taper, in the unit of the model's locations. It reaches twice as far.
    vertical_half_width : float, optional
        Of a second taper, along the first axis of the locations. `half_width` then serves the other axes.
    """

    localises = True
    for_few_members = "Raise filter.members or inflation, or lower filter.half_width"

    half_width: Positive = 2.0
    vertical_half_width: Positive | None = None

    def check_suits(self, system: System, smooth: bool) -> None:
        super().check_suits(system, smooth)
        axes = system.locations[0].size
        if self.vertical_half_width and (axes < 2 or system.axes[-axes] != "z"):
            raise InputError("filter.vertical_half_width needs a model with levels. Remove it.")

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        analysis = ensemble.copy()
        points = context.column_points(ensemble.shape[1])
        self._localised(analysis, np.zeros((0, 0, 0)), points, predicted, observation, context)
        return analysis

    def weights(self, points: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        levels, count, axes = points.shape
        identity = np.eye(len(predicted))
        changes = np.zeros((count, *identity.shape))
        self._localised(identity, changes, points.reshape(-1, axes), predicted, observation, context)
        return np.asarray(identity + changes / levels)

    def _localised(
        self,
        ensemble: Array,
        changes: Array,
        points: Array,
        predicted: Array,
        observation: Observation,
        context: Context,
    ) -> None:
        """See `_local_analyses`."""
        places = context.value_points(observation)
        period = context.system.period
        heights = np.zeros(len(points))
        observed_heights = np.zeros(len(places))
        if self.vertical_half_width:
            heights = points[:, 0] / self.vertical_half_width
            observed_heights = places[:, 0] / self.vertical_half_width
            period = period[1:] if isinstance(period, tuple) else period
            points = points[:, 1:]
            places = places[:, 1:]
        Y, d = whiten(predicted, observation.value, observation.variance)
        seen = _Seen(np.ascontiguousarray(Y.T), d, observed_heights)
        # The levels of a point may be different sites, which must not add to its changes at once.
        threads = 1 if len(changes) else context.threads
        for local in neighbourhoods(points, places, self.half_width, period, context.system.radius):
            work = partial(_local_analyses, ensemble, changes, heights, seen, local)
            sites = len(local.column_starts) - 1
            in_parts(work, sites, min(threads, sites // _SITES_FOR_A_THREAD))


@compiled
def _local_analyses(
    ensemble: Array, changes: Array, heights: Array, seen: _Seen, local: Neighbourhoods, begin: int, end: int
) -> None:
    """Analyse the columns of the sites from `begin` to `end` in place, once for each of their heights.

    With room for `changes` (point, member, member), the ensemble is an identity matrix, and what the analysis
    at each column's place does to it is added there instead.
    """
    for site in range(begin, end):
        columns = local.columns[local.column_starts[site] : local.column_starts[site + 1]]
        near = slice(local.observed_starts[site], local.observed_starts[site + 1])
        first = 0
        for last in range(1, len(columns) + 1):
            height = heights[columns[first]]
            if last < len(columns) and heights[columns[last]] == height:
                continue
            Y, d = _tapered(seen, local.observed[near], local.tapers[near], height)
            if len(d) and len(changes):
                _add_change(changes, columns[first:last], ensemble, whitened_analysis(ensemble, Y, d))
            elif len(d):
                _put(
                    ensemble,
                    columns[first:last],
                    whitened_analysis(_take(ensemble, columns[first:last]), Y, d),
                )
            first = last


@compiled
def _tapered(seen: _Seen, near: Indices, tapers: Array, height: float) -> tuple[Array, Array]:
    """Y and d of the values that reach that height."""
    reaching = np.empty(len(near), np.int64)
    scales = np.empty(len(near))
    count = 0
    for k in range(len(near)):
        distance = abs(seen.heights[near[k]] - height)
        taper = tapers[k] * taper_at(distance) if 0 < distance < math.inf else tapers[k]
        if taper > 0:
            reaching[count] = near[k]
            scales[count] = math.sqrt(taper)
            count += 1
    Y = np.empty((seen.anomalies.shape[1], count))
    d = np.empty(count)
    for k in range(count):
        d[k] = scales[k] * seen.misses[reaching[k]]
        for j in range(len(Y)):
            Y[j, k] = scales[k] * seen.anomalies[reaching[k], j]
    return Y, d


@compiled
def _take(matrix: Array, columns: Indices) -> Array:
    taken = np.empty((len(matrix), len(columns)))
    for j in range(len(matrix)):
        for k in range(len(columns)):
            taken[j, k] = matrix[j, columns[k]]
    return taken


@compiled
def _put(matrix: Array, columns: Indices, values: Array) -> None:
    for j in range(len(matrix)):
        for k in range(len(columns)):
            matrix[j, columns[k]] = values[j, k]


@compiled
def _add_change(changes: Array, columns: Indices, before: Array, after: Array) -> None:
    for column in columns:
        for j in range(len(after)):
            for k in range(len(after)):
                changes[column % len(changes), j, k] += after[j, k] - before[j, k]
