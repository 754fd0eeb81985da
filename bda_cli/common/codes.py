"""Numbers that look like an instrument's code for a missing value."""

import numpy as np

from bda_cli.common.arrays import Array

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999)
_APART = 3  # times the range of the other values. A real extreme is seldom both that far and all nines


def suspected_codes(name: str, values: Array) -> list[str]:
    """A message for each usual code that the values hold, far from all the others."""
    values = values[~np.isnan(values)]
    found = []
    for code in (sign * nines for nines in _NINES for sign in (1, -1)):
        others = values[np.abs(values - code) > 1e-6 * abs(code)]  # single precision rounds 99.9
        if 0 < len(others) < len(values) and np.abs(others - code).min() > _APART * np.ptp(others):
            found.append(
                f"{name} holds {code}, far from its other values. If that marks a missing value,"
                f" set observations.missing={code}."
            )
    return found
