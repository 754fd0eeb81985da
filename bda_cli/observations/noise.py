"""What a column of measurements shows of its own noise, with no model."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bda_cli.common.arrays import Array

_ORDERS = (1, 2, 3, 4, 6, 8, 12)
_REPLICATES = 5  # degrees of freedom, from which their scatter is the better estimate
_ROWS = 5000  # that are looked at, at most


def variance_of(times: Array, values: Array) -> float | None:
    """The variance of white noise on a smooth signal, or None for too few values or a constant one.

    A divided difference of order k removes polynomials below that degree, and keeps the noise. The order
    that leaves least has removed the most signal.
    """
    present = np.flatnonzero(np.isfinite(values))[:_ROWS]
    times = times[present]
    values = values[present]
    _, first, moment = np.unique(times, return_index=True, return_inverse=True)
    if len(first) < len(times):  # replicates show it themselves
        means = np.bincount(moment, values) / np.bincount(moment)
        within = float(np.sum((values - means[moment]) ** 2)) / (len(times) - len(first))
        enough = len(times) - len(first) >= _REPLICATES
        return (enough and within) or variance_of(times[first], values[first]) or within or None
    estimates = []
    for order in (order for order in _ORDERS if len(values) >= 3 * order + 2):
        sizes = np.abs(_differences(times, values, order))
        sound = sizes[sizes <= 5 * np.quantile(sizes, 0.5)]  # outliers aside
        estimates.append(float(np.mean(sound**2)))
    if not estimates:
        return None
    # A difference of high order holds few independent values, so it must be clearly better.
    estimate = next(each for each in estimates if each <= 1.15 * min(estimates))
    levels = np.diff(np.unique(values))
    rounding = float(levels.min()) ** 2 / 12 if len(levels) else 0.0
    return max(estimate, rounding) or None


def _differences(times: Array, values: Array, order: int) -> Array:
    """Divided differences, with weights of unit length."""
    nodes = sliding_window_view(times, order + 1)
    gaps = (nodes[:, :, None] - nodes[:, None, :]) / (nodes[:, -1] - nodes[:, 0])[:, None, None]
    weights = 1 / (gaps + np.eye(order + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    windows = sliding_window_view(values, order + 1)
    return np.asarray((weights * (windows - windows[:, :1])).sum(axis=1))
