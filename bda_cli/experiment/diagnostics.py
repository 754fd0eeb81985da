"""What is kept of the ensembles, for many analysis times at once. Ensembles are (time, member, column)."""

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.dynamics import System
from bda_cli.kernels.moments import crps_by_pairs, means_and_spreads
from bda_cli.observations.operator import Operator

_FEW_MEMBERS = 64  # up to which a sum over their pairs is quicker than sorting them

Series = dict[str, Array]  # by their path in the result file


def outputs_of(system: System) -> Indices:
    return np.arange(system.dimension, len(system.quantities))


def estimates(system: System, ensembles: Array, weights: Array, times: Array) -> Series:
    """The mean and spread of the components and of the outputs."""
    mean, spread = means_and_spreads(np.ascontiguousarray(ensembles[..., : system.dimension]), weights)
    series = {"mean": mean, "spread": spread}
    if system.outputs.names:
        outputs = observed(system, ensembles, outputs_of(system), times)
        series["output_mean"], series["output_spread"] = means_and_spreads(outputs, weights)
    return series


def observed(system: System, ensembles: Array, index: Indices, times: Array) -> Array:
    """These quantities, as (time, member, quantity)."""
    return Operator.of(system, index).along(system, ensembles, times)


def describe(system: System, ensembles: Array, weights: Array, times: Array, truth: Array | None) -> Series:
    series = estimates(system, ensembles, weights, times)
    series["rms_spread"] = np.sqrt(_squares(series["spread"]) / system.dimension)
    series |= {name: each for name, each in system.diagnose(ensembles, times).items() if name != "energy"}
    if truth is not None:
        series["rmse"] = np.sqrt(_squares(series["mean"] - truth) / system.dimension)
        series["crps"] = crps(ensembles[..., : system.dimension], weights, truth).mean(axis=1)
    return series


def crps(states: Array, weights: Array, truth: Array) -> Array:
    """E|x − truth| − ½ E|x − x′| for each time and component."""
    if states.shape[1] <= _FEW_MEMBERS:
        return crps_by_pairs(np.ascontiguousarray(states), weights, np.ascontiguousarray(truth))
    errors = np.subtract(states.transpose(0, 2, 1), truth[:, :, None], order="C")
    share = weights[:, None]
    if np.ptp(weights) == 0:
        errors.sort()
    else:
        order = errors.argsort()
        errors = np.take_along_axis(errors, order, -1)
        share = np.take_along_axis(share, order, -1)
    below_less_above = 2 * share.cumsum(axis=-1) - share - 1
    return np.asarray((share * (np.abs(errors) - errors * below_less_above)).sum(axis=-1))


def innovations(differences: Array, standardised: Array) -> Series:
    """‖y − Hz̄‖, and its size against what spread and observation error predict. NaN with nothing observed."""
    present = ~np.isnan(differences)
    count = np.where(present.any(axis=1), present.sum(axis=1), np.nan)
    # The bar is 4 standard deviations for one value, and falls towards 2 for the mean square of many.
    surprise = _squares(np.where(present, standardised, 0)) / (4 * count + 12)
    size = np.sqrt(_squares(np.where(present, differences, 0)))
    return {"innovation": np.where(np.isnan(count), np.nan, size), "surprise": surprise}


def rank_counts(members: Array, weights: Array, reference: Array) -> Array:
    """How often the reference has 0, 1, … m members below it. Weighted members count by their weight."""
    m = members.shape[1]
    below = (weights[:, None, :] @ (members < reference[:, None]).astype(float))[:, 0]
    return np.bincount(np.rint(m * below[np.isfinite(reference)]).astype(int), minlength=m + 1)  # type: ignore[return-value]


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
