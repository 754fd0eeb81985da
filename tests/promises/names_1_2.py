"""A user's script, as written against release 1.2. It must keep running unchanged."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import bda_cli as bda
from bda_cli.balance import Balance, Balancer, Kepert, Mollified, Vlkf
from bda_cli.experiment import Output, Prior, Truth
from bda_cli.filters import Filter, FreeRun, Implicit, Letkf, Ukf, Var4d
from bda_cli.integrators import Rk4
from bda_cli.models import (
    Event,
    Function,
    Lorenz96,
    Ode,
    SlowFastLorenz96,
    Table,
    TwoScaleLorenz96,
    VerticalSlice,
)
from bda_cli.observations import Column, File, Points, Synthetic

# Events, tables, and a start that is a formula.
tank = Ode(
    coordinates=["x", "count"],
    parameters={"k": 0.5, "first": 2.0},
    tables={"gauge": Table(x=[0, 10], y=[0, 20])},
    rates=["-k*x", "0"],
    outputs={"reading": "gauge(x)"},
    events=[
        Event(at=[1.0], set={"x": "x + 3"}),
        Event(when="x - 1.5", direction="down", set={"count": "count + 1"}),
    ],
    q0=["first", 0],
    t0=0.0,
)
free = bda.assimilate(
    bda.Experiment(
        model=tank,
        filter=FreeRun(initial_variance=0),
        observations=Synthetic(interval=0.5, variance=0.01, components=["reading"]),
        duration=2,
    )
)
amount = 2 * np.exp(-1) + 3 * np.exp(-0.5)
np.testing.assert_allclose(free.series["truth/state"][-1], [amount, 1], rtol=1e-5)
np.testing.assert_allclose(free.series["truth/outputs"][-1], [2 * amount], rtol=1e-5)
assert (free.warning_codes, free.labels["component"]) == ([], ("x", "count"))

# Errors that follow the value, limits, a dose in a column, and a derived quantity.
times = np.arange(25) / 2
level = 10 * np.exp(-0.3 * times + 0.03 * np.random.default_rng(0).standard_normal(25))
level[0] = np.nan
drug = Ode(
    coordinates=["x"],
    parameters={"k": 0.2},
    rates=["-k*x"],
    outputs={"half_life": "log(2)/k"},
    events=[Event(column="dose", set={"x": "x + dose"})],
    q0=[0],
)
data = {"t": times, "level": np.maximum(level, 0.5), "dose": np.where(times == 0, 10, np.nan)}
fitted = bda.fit(
    bda.Experiment(
        model=drug,
        observations=File(
            data=data,
            columns={"x": Column(column="level")},
            errors={"x": "proportional"},
            limits={"x": [0.5, None]},
        ),
        estimate={"k": Prior(min=0.01, max=2)},
    ),
    out="fitted",
)
assert abs(fitted.parameters["k"]["value"] - 0.3) < 4 * fitted.parameters["k"]["std"] < 0.01
assert abs(fitted.derived["half_life"]["value"] - np.log(2) / 0.3) < 0.05
assert fitted.fit["candidates"]


# A function on a grid, scattered values, and plug-ins that read the system.
def drift(x, t, dt, rng):
    return 0.9 * np.roll(x, 1, axis=1) + 0.1 * rng.standard_normal(x.shape)


class Looking(Filter):
    def analyse(self, ensemble, predicted, observation, context):
        system = context.system
        assert (system.fields, system.grid, system.period) == (("c", "u"), (4, 6), (np.inf, 6))
        assert (system.dimension, system.width, system.estimated) == (48, 48, ())
        assert system.components[0] == system.quantities[0] == "c1"
        assert system.locations.shape == context.column_points(48).shape == (48, 2)
        assert context.value_points(observation).shape == (len(observation.value), 2)
        assert context.jacobian(ensemble[0]).shape == (len(observation.value), 49)
        np.testing.assert_allclose(context.predict(ensemble[:, :48]), predicted)
        assert context.weights is None
        seen.append(len(observation.value))
        return ensemble


class Carrying(Balance):
    needs = "nothing"

    def bind(self, propagator, system, interval):
        assert (system.start.shape, dict(system.parameters), system.manifold) == ((48,), {}, None)

        def adjust(analysis, forecast, carried):
            np.testing.assert_allclose(carried[:, 0], analysis.sum(axis=1), atol=1e-9)
            return analysis

        return Balancer(augment=lambda x: np.column_stack([x, x.sum(axis=1)]), adjust=adjust)


seen = []
flow = Function(
    step=drift,
    q0=np.zeros((2, 4, 6)),
    dt=0.1,
    fields=["c", "u"],
    grid=(4, 6),
    offsets={"u": (0, 0.5)},
    period=(None, 6),
)
twin = bda.Experiment(model=flow, observations=Points(count=5, variance=0.1), duration=0.3)
assert (
    len(bda.assimilate(replace(twin, filter=Looking(inflation=1.0), balance=Carrying())).series["time"]) == 3
)
assert seen == [5, 5, 5]
rows = {"t": [0.1, 0.2, 0.2], "x": [1, 2.5, 3], "y": [0, 1, 2], "field": list("cuc"), "value": [0.1, 0, 0.2]}
scattered = bda.assimilate(
    bda.Experiment(model=flow, filter=Letkf(half_width=2), observations=Points(data=rows, variance=0.1))
)
assert scattered.series["observations/value"].shape == (2, 2)

# The other methods and models that 1.2 added, with Python's interval of 0.1.
ring = {"model": Lorenz96(size=6), "integrator": Rk4(dt=0.05)}
waves = {"model": SlowFastLorenz96(size=8), "filter": Letkf()}
for settings in [
    ring | {"filter": Var4d()},
    ring | {"filter": Implicit(process_noise=0.1)},
    ring | {"filter": Ukf(), "output": Output(leads=2)},
    ring | {"filter": Letkf(initial_ensemble=np.eye(6).tolist())},
    {"model": Lorenz96(size=36), "truth": Truth(model=TwoScaleLorenz96(size=36))},
    *(waves | {"balance": kind()} for kind in (Mollified, Vlkf, Kepert)),
]:
    outcome = bda.assimilate(bda.Experiment(duration=0.3, burn_in=0, **settings))
    np.testing.assert_allclose(outcome.series["time"], [0.1, 0.2, 0.3])
assert VerticalSlice(nx=8, nz=4).build().fields == ("u", "w", "theta", "p")

# One analysis of members on disk.
for number, draw in enumerate([-1.0, 0.0, 1.0]):
    variables = {
        "h": (("y", "x"), np.full((3, 4), 10 + draw)),
        "other": (("y", "x"), np.full((3, 4), draw)),
        "wet": (("y", "x"), np.array([[0, 1, 1, 1]] + [[1, 1, 1, 1]] * 2, "i1")),
    }
    xr.Dataset(variables, {"y": np.arange(3.0), "x": np.arange(4.0)}).to_netcdf(f"member_{number}.nc")
Path("obs.csv").write_text("x,y,field,value,std\n3.5,1,h,12,1\n")
analysis = bda.analyse(
    "filter=esrf",
    members="member_*.nc",
    observations="obs.csv",
    out="analysed",
    fields=["h"],
    period={"x": 4},
    mask="wet",
    plugins=(),
    workers=1,
)
after = [xr.load_dataset(path) for path in analysis.files]
np.testing.assert_allclose(np.mean([each["h"] for each in after], axis=0)[0], [10, 11, 11, 11])
assert [float(each["other"][1, 1]) for each in after] == [-1, 0, 1]
assert analysis.innovations["h"]["used"] == 1
assert (analysis.warnings, analysis.warning_codes) == ([], [])
assert analysis.notes
