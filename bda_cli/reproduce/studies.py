"""The studies by name. Each is the `study` function of the module of that name."""

from typing import NamedTuple


class Study(NamedTuple):
    title: str
    of_paper: bool


STUDIES = {
    "failure": Study("The plain filter loses the truth", True),
    "start": Study("Blending from an unbalanced start", True),
    "blending": Study("The blending window", True),
    "penalty": Study("The penalty's γ and ℓ", True),
    "bfgs": Study("The penalty by BFGS and by the flow", True),
    "orders": Study("Orders of convergence", True),
    "stiffness": Study("Where each method holds, over ε and the length of a chain", False),
    "lorenz": Study("The Lorenz benchmarks", False),
    "smoother": Study("The balanced smoother", False),
    "critical": Study("The critical schedule", False),
    "coverage": Study("The error bars of a fit", False),
    "baselines": Study("Tuning the digital filter and the incremental update", False),
    "filters": Study("Every filter with every balancing method", False),
    "localisation": Study("Imbalance from localisation", False),
    "flows": Study("Balance in geophysical flows", False),
    "comparison": Study("Every method, at its best inflation", False),
}
