"""A user's script, as written against release 1.0. It must keep running unchanged."""

import bda_cli
from bda_cli import Diverged, Experiment, InputError, Result, assimilate, load, plot, run
from bda_cli.balance import Balance, Balancer, Blend, Dfi, Iau, Penalty, Project, Unbalanced
from bda_cli.experiment import Output, Prior, Truth
from bda_cli.filters import Denkf, Enkf, EnkfN, Esrf, Filter, FreeRun, Ienks, Letkf, Particle
from bda_cli.integrators import Damped, Propagator, Rattle, Rk4, Tangential, Verlet
from bda_cli.models import Formula, Fput, Lorenz63, Lorenz96, Ode, Oscillator, PendulumChain
from bda_cli.observations import File, Synthetic

assert bda_cli.__version__
assert issubclass(InputError, ValueError)
assert issubclass(Diverged, ArithmeticError)

results = run("balance=none,blend", "duration=1", config=None, out="out", multirun=True, workers=1)
result = load("out")[1]
assert isinstance(result, Result)
assert (result.status, result.seed, result.message, result.unconverged) == ("complete", 0, "", {})
assert (result.path, result.scores, result.overrides["balance"]) == (
    results[1].path,
    results[1].scores,
    "blend",
)
assert result.seconds > 0
assert "blend" in result.config
assert result["forecast/mean"].shape == (10, 8)
assert result.read("forecast/mean", 0).shape == (8,)
assert all(path.exists() for path in plot("out", format="svg", animate=False, score="forecast_crps"))


class Idle(Filter):
    def analyse(self, ensemble, predicted, observation, context):
        return ensemble


class Untouched(Balance):
    def bind(self, propagator, system, interval):
        return Balancer(adjust=lambda analysis, forecast, carried: analysis)


plain = {"balance": Unbalanced(), "integrator": Rk4(dt=0.01)}
for settings in [
    *(
        {"filter": kind(members=10)}
        for kind in (Esrf, Enkf, Denkf, EnkfN, Letkf, Ienks, Particle, FreeRun, Idle)
    ),
    *({"balance": kind()} for kind in (Unbalanced, Blend, Penalty, Project, Dfi, Iau, Untouched)),
    *(
        {"integrator": kind(dt=0.001), "balance": Unbalanced()}
        for kind in (Verlet, Tangential, Damped, Rattle)
    ),
    *({"model": kind()} for kind in (Oscillator, Fput)),
    *({"model": kind(), **plain} for kind in (Lorenz63, Lorenz96)),
    {"model": Ode(coordinates=["x"], parameters={"a": 1}, rates=["-x"], q0=[1]), **plain},
    {"model": Formula(coordinates=["x", "y"], constraints=["y"], potential="x^2", q0=[1, 0])},
    {"observations": File(path=str(result.path), start="model")},
    {"observations": Synthetic(interval=0.05, variance=0.1, components=["x1"])},
    {"truth": Truth(variance=0.1), "estimate": {"gravity": Prior(mean=9, std=1)}, "output": Output(every=50)},
]:
    outcome = assimilate(Experiment(duration=0.2, burn_in=0, seed=1, **settings))
    assert outcome.scores["innovation_rms"] > 0
    assert len(outcome.series["time"]) > 0
    assert isinstance(outcome.unconverged, dict)

system = PendulumChain(size=2).build()
states = Propagator(system, Verlet(dt=0.0005))(system.start[None], duration=0.1)
balanced, unconverged = system.project(states, soft=True)
assert (system.coordinates, system.dimension, balanced.shape, unconverged) == (4, 8, (1, 8), 0)
residual, oscillatory_energy, energy = system.energetics(states)
assert system.frequencies(states[0]).shape == system.multiplier(states)[0].shape == (2,)
assert system.tangential(states, states[:, 4:]).shape == (1, 4)
