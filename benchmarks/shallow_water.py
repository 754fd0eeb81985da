"""One piece of shallow-water work, for `bench.py`: `python shallow_water.py CASE SIZE`"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from bda_cli.filters import Context, Letkf
from bda_cli.models import ShallowWater
from bda_cli.observations import Observation

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.flows import shallow_water_step

case, size = sys.argv[1], int(sys.argv[2])
model, rng = ShallowWater(size=size), np.random.default_rng(0)
system, dt = model.unsettled(), model.usual_step()
members = system.start + 0.01 * rng.standard_normal((10, system.dimension))
index = np.array([system.components.index(name) for name in system.usually_observed])
observation = Observation(system.start[index], np.full(len(index), 2.5e-5), index)
letkf, context = Letkf(members=10, half_width=8), Context(system, rng)
work = {
    "numpy": lambda: shallow_water_step(members.reshape(10, 3, size, size), dt),
    "step": lambda: system.step(system, members, 0.0, dt),
    "analysis": lambda: system.project(letkf.analyse(members, members[:, index], observation, context)),
}[case]
count = 10 if case == "analysis" else 100
work()
started = time.perf_counter()
for _ in range(count):
    work()
print(json.dumps({"seconds": (time.perf_counter() - started) / count}))
