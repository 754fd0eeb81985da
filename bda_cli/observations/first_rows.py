"""The state that a file's first rows suggest."""

from pathlib import Path

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.dynamics import System

GENEROSITY = 2.0  # the spread, in standard errors


def first_guess(
    system: System, index: Indices, times: Array, values: Array, variance: Array, path: Path
) -> tuple[tuple[Array, Array], int]:
    """The mean and spread of (q, v), or of x, at the last row used, and the number of rows used.

    A position needs two values, whose difference gives its velocity. What is not measured is NaN.
    """
    N = system.coordinates
    mechanical = system.dimension > N
    wanted = [(column, i) for column, i in enumerate(index) if i < N and np.isfinite(values[:, column]).any()]
    present = {column: np.flatnonzero(np.isfinite(values[:, column])) for column, _ in wanted}
    needed = 2 if mechanical else 1
    if not wanted or min(map(len, present.values())) < needed:
        raise InputError(f"{path} has too few positions to start from. Set observations.start=model.")
    used = 1 + max(int(rows[needed - 1]) for rows in present.values())
    mean, spread = np.full((2, system.dimension), np.nan)
    for column, i in wanted:
        *earlier, last = present[column][present[column] < used]
        mean[i], spread[i] = values[last, column], np.sqrt(variance[column])
        if mechanical:
            gap, lead = times[last] - times[earlier[-1]], times[used - 1] - times[last]
            mean[N + i] = (mean[i] - values[earlier[-1], column]) / gap
            spread[N + i] = np.sqrt(2) * spread[i] / gap
            mean[i] += lead * mean[N + i]
            spread[i] += lead * spread[N + i]
    return (mean, GENEROSITY * spread), used
