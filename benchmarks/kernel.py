"""The limit: the paper's 500,000 Verlet steps of 20 members, in one call and with nothing else."""

import json
import time

import numpy as np

from bda_cli import Experiment
from bda_cli.integrators import Propagator, Verlet

system = Experiment().model.build()
propagator = Propagator(system, Verlet())
ensemble = np.tile(system.start, (20, 1))
propagator(ensemble, 1)
started = time.perf_counter()
propagator(ensemble, 500)
print(json.dumps({"seconds": time.perf_counter() - started}))
