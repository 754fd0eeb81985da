"""The distribution that a filter starts from."""

from dataclasses import dataclass

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.monitor import Monitor
from bda_cli.dynamics import System
from bda_cli.kernels.moments import EQUAL, mean_and_root


@dataclass(frozen=True, kw_only=True)
class InitialPrior:
    """A Gaussian over the columns of an ensemble: the components, and then the estimated parameters."""

    mean: Array  # or a row for each state
    spread: Array
    time: float = 0.0
    balanced: bool = True  # whether the states are put on the slow manifold
    mixing: Array | None = None  # the Cholesky factor of the parameters' correlations
    # True if the mean is the model's start, or an offset from it, and so follows each member's parameters.
    # False if it was measured. Then each member has the measured velocities, and momenta by its own masses.
    follows_model: bool = True
    verified: bool = True  # whether it is known to agree with the first observations
    members: Array | None = None  # the user's own, which give the first columns and are taken as they are

    def centre(self, system: System) -> Array:
        return self.states(system, np.zeros((1, system.width)))[0]  # type: ignore[no-any-return]

    def states(self, system: System, draws: Array, monitor: Monitor | None = None) -> Array:
        """A state for each row of standard normal `draws`."""
        n = system.dimension
        system = system.at(self.time)
        if self.mixing is not None:
            draws = np.hstack([draws[:, :n], draws[:, n:] @ self.mixing.T])
        states = np.array(np.broadcast_to(self.mean, draws.shape))
        noise = self.spread * draws
        states[:, n:] += noise[:, n:]
        if system.bounds:
            states[:, n:] = states[:, n:].clip(*system.bounds)
        if self.members is not None:  # a Gaussian with their moments
            count = self.members.shape[1]
            mean, root = mean_and_root(self.members, EQUAL)
            root = np.asarray(np.linalg.qr(root, mode="r"))
            states[:, :count] = mean + draws[:, : len(root)] @ root
            return states
        if self.follows_model:
            states[:, :n] += system.starts(states) - system.start
        else:
            ratio = system.inertia(states) / system.inertia(system.complete(system.start[None]))
            for each in (states, noise):
                each[:, n - system.coordinates : n] *= ratio
        own = system.scatter if self.follows_model else None
        states[:, :n] += own(noise[:, :n]) if own else system.tangent(states, noise[:, :n])
        if self.balanced:
            states, failures = system.project(states)
            if monitor:
                monitor.count("projection", failures)
        return system.clip(states)
