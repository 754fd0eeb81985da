"""Whether explicit steps can cope with a model."""

import numpy as np

from bda_cli.experiment.setup import Setup
from bda_cli.integrators import Rk4

_STABLE = 2.8  # the largest decay of a step of Rk4 that is stable
# Explicit steps in one interval, as decay alone demands them. The stiff integrator takes about ten, each of
# which costs about ten of those.
_TOO_MANY = 1000


def needs_stiff_steps(setup: Setup) -> bool:
    """By the fastest decay at the start, for equations whose step is ours to choose."""
    system = setup.system
    possible = system.stepper.differentiate is not None and not setup.experiment.balance.acts
    if not (possible and type(setup.experiment.integrator) is Rk4 and setup.chooses_step):
        return False
    interval = setup.schedule.interval
    with np.errstate(all="ignore"):
        rates = system.slow_eigenvalues(system.complete(system.start[None]), interval)
    return bool(-rates.real.min() * interval > _STABLE * _TOO_MANY)
