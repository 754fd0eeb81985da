"""A user's script, as written against release 1.1. It must keep running unchanged."""

from pathlib import Path

import numpy as np

import bda_cli as bda
from bda_cli.balance import Balance, Balancer, Project
from bda_cli.experiment import Fit, Prior
from bda_cli.filters import Esrf, Ukf
from bda_cli.integrators import Propagator, Rk4, Stiff
from bda_cli.models import Function, Lagrangian, Ode, ShallowWater, SlowFastLorenz96
from bda_cli.observations import File, Synthetic

# A fit, from a mapping of arrays.
times = np.arange(40) / 8
level = 3 * np.exp(-times / 2) + 0.02 * np.random.default_rng(0).standard_normal(40)
decay = Ode(coordinates=["x"], positive=["x"], parameters={"a": 1.0}, rates=["-a*x"], q0=[3])
fitted = bda.fit(
    bda.Experiment(
        model=decay,
        observations=File(data={"t": times, "x": level}, start="file", outliers="reject", hold="previous"),
        estimate={"a": Prior(mean=1, std=0.5, positive=True)},
        fit=Fit(fixed=["process_noise"]),
        duration=None,
        horizon=1.0,
    ),
    config=None,
    out="fitted",
    workers=1,
    plugins=(),
)
assert abs(fitted.parameters["a"]["value"] - 0.5) < 4 * fitted.parameters["a"]["std"] < 0.05
assert abs(fitted.noise["variance_x"]["value"] / 4e-4 - 1) < 0.6
assert {"converged", "passes", "log_likelihood", "aic", "correlations", "white", "whiteness", "notes"} <= set(
    fitted.fit
)
assert (fitted.warnings, fitted.fit["converged"]) == ([], True)
assert fitted["smoothed/mean"].shape == fitted["smoothed/spread"].shape == (len(fitted["time"]), 1)
assert len(fitted["horizon/mean"]) == 8
assert bda.plot(fitted.path, components=["x"], span=[0, 2])

# A tracker, from the fit's config and from an experiment with an input.
tracker = bda.track(config="fitted/fitted.yaml", interval=0.125, start={"x": 3.0}, time=0.0)
for time, value in zip(times, level, strict=True):
    estimate = tracker.update(time, {"x": value})
assert abs(estimate.mean["x"] - 3 * np.exp(-times[-1] / 2)) < 4 * estimate.std["x"] + 0.01
assert (estimate.time, estimate.rejected, tracker.warnings) == (times[-1], (), [])

motor = Ode(
    coordinates=["angle", "speed"], inputs=["torque"], rates=["speed", "100*torque - 2*speed"], q0=[0, 0]
)
tracker = bda.track(
    bda.Experiment(
        model=motor, filter=Ukf(process_noise={"speed": 1.0}), observations=Synthetic(variance=1e-6)
    )
)
for time, angle in [(0.0, 0.0), (0.01, 0.0015), (0.02, 0.006), (0.03, None)]:
    estimate = tracker.update(time, {"angle": angle}, inputs={"torque": 0.3})
assert abs(estimate.mean["speed"] - 0.87) < 0.3
assert tracker.predict(0.04).mean["angle"] > estimate.mean["angle"]


# A model as a function, with a slow manifold and an estimated parameter.
def step(x, t, dt, rate):
    slow = x[:, 0] * np.exp(-rate * dt)
    return np.stack([slow, slow + (x[:, 1] - x[:, 0]) * np.exp(-dt)], axis=1)


own = Function(
    step=step,
    q0=[5, 5],
    components=["slow", "fast"],
    parameters={"rate": 0.5},
    locations=[0, 1],
    period=2,
    residual=lambda x: x[:, 1:] - x[:, :1],
    lift=lambda x, r: np.hstack([0 * r, r]),
    outputs={"total": "slow + fast"},
)
outcome = bda.assimilate(
    bda.Experiment(model=own, balance=Project(), estimate={"rate": Prior(mean=0.8, std=0.3)}, duration=3)
)
assert abs(outcome.parameters["rate"]["value"] - 0.5) < 4 * outcome.parameters["rate"]["std"]
assert isinstance(outcome.warnings, list)
series, scores, unconverged = outcome

# Plug-ins: from a file, and registered here.
Path("plugin_1_1.py").write_text("""
import bda_cli as bda
from bda_cli.filters import Esrf


class Cautious(Esrf):
    trust: float = 0.5

    def analyse(self, ensemble, predicted, observation, context):
        assert self.inflation >= 1
        wider = observation._replace(variance=observation.variance / self.trust)
        return super().analyse(ensemble, predicted, wider, context)


bda.register("cautious", Cautious)
""")


class Tangent(Balance):
    def bind(self, propagator, system, interval):
        def adjust(analysis, forecast, carried):
            momenta = slice(system.coordinates, system.dimension)
            analysis = analysis.copy()
            analysis[:, momenta] = system.tangential(analysis, analysis[:, momenta])
            return analysis

        return Balancer(adjust=adjust)


class Still(Balance):
    """It looks ahead with the propagator, which leaves from the time of the analysis."""

    needs = "nothing"

    def bind(self, propagator, system, interval):
        def adjust(analysis, forecast, carried):
            pushes.append(float((propagator(analysis, 0.01) - analysis).mean()) / 0.01)
            return analysis

        return Balancer(adjust=adjust)


bda.register("tangent", Tangent())
(result,) = bda.run(
    "filter=cautious", "filter.trust=0.25", "balance=tangent", "duration=0.3", plugins="plugin_1_1.py"
)
assert (result.status, result.overrides["filter.trust"]) == ("complete", 0.25)

pushes = []
ramp = Ode(coordinates=["x"], rates=["t"], q0=[0])
bda.assimilate(bda.Experiment(model=ramp, balance=Still(), filter=Esrf(inflation="auto"), duration=0.3))
np.testing.assert_allclose(pushes[:3], [0.105, 0.205, 0.305], rtol=1e-6)

# The models and the integrator that 1.1 added.
arm = Lagrangian(coordinates=["a"], kinetic="a_dot^2/2", potential="-cos(a)", q0=[0.01], v0=[0]).build()
for integrator in (Rk4(dt=0.01), Stiff()):
    np.testing.assert_allclose(Propagator(arm, integrator)(arm.start[None], np.pi)[0, 0], -0.01, rtol=1e-4)
assert (SlowFastLorenz96(size=8).build().dimension, ShallowWater().size) == (24, 32)
