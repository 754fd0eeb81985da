"""One piece of work on a flow, for `bench.py`: `python flows.py MODEL CASE SIZE`.

It uses all the cores it has.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from bda_cli.common.machine import cores
from bda_cli.common.monitor import Monitor
from bda_cli.filters import Context, Letkf
from bda_cli.integrators import Propagator, Rk4
from bda_cli.models import ShallowWater, VerticalSlice
from bda_cli.observations import Observation

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.flows import shallow_water_step, slice_step

name = sys.argv[1]
case = sys.argv[2]
size = int(sys.argv[3])
model = ShallowWater(size=size) if name == "water" else VerticalSlice(nx=2 * size, nz=size)
rng = np.random.default_rng(0)
system = model.unsettled() if name == "water" else model.build()
dt = model.usual_step()
members = system.start + 0.01 * rng.standard_normal((10, system.dimension))
index = np.array([system.components.index(name) for name in system.usually_observed])
observation = Observation(system.start[index], np.full(len(index), 2.5e-5), index)
letkf = Letkf(members=10, half_width=8)
context = Context(system, rng, threads=cores())
propagator = Propagator(system, Rk4(dt=dt), Monitor(cores()))
fields = members.reshape(10, -1, *system.grid)
in_numpy = shallow_water_step if name == "water" else slice_step
work, units = {
    "numpy": (lambda: in_numpy(fields, dt), 1),
    "step": (lambda: propagator.step(members, 40, dt), 40),
    "analysis": (lambda: letkf.analyse(members, members[:, index], observation, context), 1),
}[case]
work()
started = time.perf_counter()
for _ in range(10):
    work()
print(json.dumps({"seconds": (time.perf_counter() - started) / (10 * units)}))
