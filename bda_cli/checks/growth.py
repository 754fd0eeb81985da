"""Whether innovations grow with the value, although their errors were stated as constant."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import RunWarning
from bda_cli.dynamics import System
from bda_cli.observations import Schedule

_BAR = 10.83  # the 99.9% point of χ² with one degree of freedom
_FLOOR = 0.01  # of the mean size of the values: below this, no prediction is trusted to tell a variance
_CLIP = 6.0  # root mean squares, so that no single value decides


def growing_errors(
    system: System, schedule: Schedule, misses: Array, z: Array, slopes: Array | None = None
) -> RunWarning | None:
    """The likelihood ratio of variances ∝ μ and ∝ μ² to a constant one, for (time, quantity) innovations.

    A fit bends towards its largest values, and so hides their errors. With its `slopes` ∂z/∂unknown, as
    (time, quantity, unknown), the likelihoods are the restricted ones (Verbyla, 1993), which allow for that.
    """
    if schedule.values is None or schedule.network or system.fields:
        return None
    for i, quantity in enumerate(schedule.index):
        name = system.quantities[quantity]
        used = np.isfinite(z[:, i]) & (schedule.sides[: len(z), i] == 0)
        values = schedule.values[: len(z), i][used]
        squares = z[used, i] ** 2
        stated = schedule.variances is not None and np.ptp(schedule.variances[:, i]) > 0
        if (
            stated
            or name in system.angles
            or (schedule.errors and schedule.errors.kinds[i])
            or not squares.any()
        ):
            continue
        sizes = np.abs(values - misses[used, i]) + _FLOOR * np.abs(values).mean() + 1e-300
        limit = _CLIP * np.sqrt(squares.mean())
        basis = np.zeros((len(values), 0))
        if slopes is not None:
            own = slopes[used, i] / (np.linalg.norm(slopes[used, i], axis=0) + 1e-300)
            basis, singular, _ = np.linalg.svd(own, full_matrices=False)
            basis = basis[:, singular > 1e-6]
        constant, *others = (
            _deviance(z[used, i].clip(-limit, limit), basis, sizes**power) for power in range(3)
        )
        gains = [constant - each for each in others]
        if max(gains) > _BAR:
            kind = (
                "counts"
                if (values % 1 == 0).all() and values.min() >= 0 and gains[0] > gains[1]
                else "proportional"
            )
            message = (
                f"The innovations of {name} grow with its value, but its errors are taken as constant, so the"
                f" estimates and their errors are off. Set observations.errors.{name}={kind}."
            )
            return RunWarning("errors-grow", message)
    return None


def _deviance(z: Array, basis: Array, variances: Array) -> float:
    """−2 times the restricted log-likelihood, with the best factor on these variances."""
    weighted = z / np.sqrt(variances)
    orthogonal, triangle = np.linalg.qr(basis / np.sqrt(variances)[:, None])
    left = np.square(weighted - orthogonal @ (weighted @ orthogonal)).sum()
    determinants = np.log(variances).sum() + np.log(triangle.diagonal() ** 2).sum()
    return float((len(z) - basis.shape[1]) * np.log(left + 1e-300) + determinants)
