"""What is kept of the ensembles, for many analysis times at once. Ensembles are (time, member, column)."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import MechanicalSystem, System

Series = dict[str, Array]  # by their path in the result file


def moments(ensembles: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and the unbiased standard deviation, for weights of shape (time, member)."""
    rows = weights[:, None, :]
    mean = rows @ ensembles
    variance = (rows @ np.square(ensembles - mean))[:, 0]
    return mean[:, 0], np.sqrt(variance / np.maximum(1 - _squares(weights), 1e-12)[:, None])


def describe(system: System, ensembles: Array, weights: Array, truth: Array | None) -> Series:
    states = ensembles[..., : system.dimension]
    mean, spread = moments(states, weights)
    series = {"mean": mean, "spread": spread, "rms_spread": np.sqrt(_squares(spread) / system.dimension)}
    if isinstance(system, MechanicalSystem):
        series["residual"], series["oscillatory_energy"], _ = system.energetics(ensembles)
    if truth is not None:
        series["rmse"] = np.sqrt(_squares(mean - truth) / system.dimension)
        series["crps"] = crps(states, weights, truth).mean(axis=1)
    return series


def errors(true_system: System, mean: Array, truth: Array) -> Series:
    """The paper's two errors. That in p is projected with the truth's projector."""
    if not isinstance(true_system, MechanicalSystem):
        return {}
    q, p = np.hsplit(mean - truth, 2)
    return {
        "error_q": np.sqrt(_squares(q)),
        "error_p_tangential": np.sqrt(_squares(true_system.tangential(truth, p))),
    }


def crps(states: Array, weights: Array, truth: Array) -> Array:
    """E|x − truth| − ½ E|x − x′| for each time and component, from the sorted members."""
    errors = np.subtract(states.transpose(0, 2, 1), truth[:, :, None], order="C")
    if np.ptp(weights) == 0:
        errors.sort()
        share = weights[0]
        return np.asarray(np.abs(errors) @ share - errors @ (share * (2 * share.cumsum() - share - 1)))
    order = errors.argsort()
    errors, share = np.take_along_axis(errors, order, -1), np.take_along_axis(weights[:, None], order, -1)
    return np.asarray(
        (share * (np.abs(errors) - errors * (2 * share.cumsum(axis=-1) - share - 1))).sum(axis=-1)
    )


def innovations(values: Array, mean: Array, spread: Array, variance: Array) -> Series:
    """‖y − Hz̄‖, and its size against what spread and observation error predict. NaN with nothing observed."""
    present = np.isfinite(values)
    count = np.where(present.any(axis=1), present.sum(axis=1), np.nan)
    difference = np.where(present, values - mean, 0)
    # The bar is 4 standard deviations for one value, and falls towards 2 for the mean square of many.
    surprise = _squares(difference / np.sqrt(spread**2 + variance)) / (4 * count + 12)
    return {"innovation": np.sqrt(_squares(difference)) + 0 * count, "surprise": surprise}


def rank_counts(members: Array, weights: Array, reference: Array) -> Array:
    """How often the reference has 0, 1, … m members below it. Weighted members count by their weight."""
    m = members.shape[1]
    below = (weights[:, None, :] @ (members < reference[:, None]).astype(float))[:, 0]
    return np.bincount(np.rint(m * below[np.isfinite(reference)]).astype(int), minlength=m + 1)  # type: ignore[return-value]


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
