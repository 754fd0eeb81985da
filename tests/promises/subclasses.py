"""A filter, a balancing method and two models, written as release 1.0's docs/architecture.md offered.

Each follows the example file that the page names, imports included. It must keep running unchanged.
"""

from dataclasses import dataclass

import numpy as np
from bda_cli.arrays import Array
from bda_cli.models.mechanical import flat
from bda_cli.models.system import System
from bda_cli.settings import Positive

from bda_cli import Experiment, assimilate
from bda_cli.balance import Project, Unbalanced
from bda_cli.balance.base import Balance, Balancer
from bda_cli.filters import Denkf
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.transform import gain, whiten
from bda_cli.integrators import Propagator, Rk4
from bda_cli.kernels.lanes import Rows
from bda_cli.models import MechanicalSystem, Oscillator
from bda_cli.models.base import MechanicalModel, Model, numbered, with_momenta
from bda_cli.observations import Observation, Synthetic


@dataclass(frozen=True, kw_only=True)
class HalfGain(Filter):
    share: Positive = 0.5

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        assert np.array_equal(predicted, ensemble[:, observation.components])
        assert observation.variance.tolist() == [0.1, 0.3]
        assert context.system.dimension == 8
        assert context.rng.random() < 1 <= self.inflation
        Y, d = whiten(predicted, observation.value, observation.variance)
        return ensemble + gain(ensemble, Y, d - self.share * Y)


@dataclass(frozen=True, kw_only=True)
class Rigid(Balance):
    def bind(self, propagator: Propagator, system: MechanicalSystem, interval: float) -> Balancer:
        assert abs(interval / propagator.integrator.dt - 100) < 1e-9

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            assert propagator(analysis, 0.01).shape == forecast.shape
            balanced, failures = system.project(analysis, soft=False)
            propagator.monitor.count("projection", failures)
            return balanced

        return Balancer(adjust=adjust)


@dataclass(frozen=True, kw_only=True)
class Decay(Model):
    rate: float = 2.0

    def build(self) -> System:
        return System(
            components=("x",),
            start=self.positions([1.0]),
            parameters={"rate": self.rate},
            field=_rates,
            locations=np.zeros(1),
        )


def _rates(state: Rows, theta: Rows, rate: Rows, unused: Rows, size: int) -> None:
    rate[0] = -theta[0] * state[0]


@dataclass(frozen=True, kw_only=True)
class Slider(MechanicalModel):
    def build(self) -> MechanicalSystem:
        masses, stiffness = numbered("masses", 1.0, 2, "coordinate"), numbered("stiffness", 1.0, 1, "spring")
        parameters = {**masses, **stiffness, "epsilon": self.epsilon}
        return MechanicalSystem(
            components=with_momenta(["mu", "nu"]),
            start=self.state([1.0, 0.0]),
            parameters=parameters,
            positive=frozenset(parameters),
            size=1,
            constraints=_constraints,
            field=_potential,
            curvature=flat,
            pattern=((1,),),
            mass_names=tuple(masses),
            stiffness_names=tuple(stiffness),
            locations=np.zeros(4),
        )


def _constraints(q: Rows, theta: Rows, g: Rows, G: Rows, size: int) -> None:
    g[0] = q[1]
    G[0] = 1.0


def _potential(q: Rows, theta: Rows, V: Rows, gradient: Rows, size: int) -> None:
    V[0] = 0.5 * q[0] * q[0]
    gradient[0] = q[0]
    gradient[1] = 0.0


def series(name, **settings):
    return assimilate(Experiment(duration=1, **settings)).series[name]


two = Synthetic(components=["y2", "x1"], variance=[0.1, 0.3])
np.testing.assert_allclose(
    *(series("analysis/mean", filter=kind(), observations=two) for kind in (HalfGain, Denkf)), atol=1e-9
)
np.testing.assert_allclose(
    *(series("analysis/mean", balance=each) for each in (Rigid(), Project(soft=False))), atol=1e-9
)
decayed = series("truth/state", model=Decay(), integrator=Rk4(dt=0.01), balance=Unbalanced())
np.testing.assert_allclose(decayed[-1], np.exp(-2), rtol=1e-7)
np.testing.assert_allclose(*(series("truth/state", model=kind()) for kind in (Slider, Oscillator)), atol=1e-3)
