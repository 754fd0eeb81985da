"""Cycle basin_model.py through restart files, without and with learned balance. The truth is simulated.

python basin.py [SEED [HALF_WIDTH]]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from basin_model import SEA, SIZE, WET, advance, eddies, rates

import bda_cli as bda

SEED = int(sys.argv[1]) if sys.argv[1:] else 0
HALF_WIDTH = sys.argv[2] if sys.argv[2:] else 8
MEMBERS = 16
CYCLES = 30
INTERVAL = 4.0
POINTS = 40
ERROR = 0.05
CELLS = np.arange(float(SIZE))
AXES = {"y": CELLS, "x": CELLS, "yv": CELLS + 0.5, "xu": CELLS + 0.5}
DIMENSIONS = {"h": ("y", "x"), "u": ("y", "xu"), "v": ("yv", "x")}


def analysed(members, truth, balance, rng):
    """Write the members and the observations, call `bda analyse`, and read the members back."""
    folder = Path("basin_forecast")
    folder.mkdir(exist_ok=True)
    for number, member in enumerate(np.where(WET, members, np.nan)):
        fields = {name: (DIMENSIONS[name], values) for name, values in zip("huv", member, strict=True)}
        xr.Dataset(fields, AXES).to_netcdf(folder / f"restart_{number:02}.nc")
    y, x = rng.choice(np.argwhere(SEA), POINTS, replace=False).T
    rows = map(f"{{}},{{}},h,{{}},{ERROR}".format, x, y, rng.normal(truth[0, 0, y, x], ERROR))
    (folder / "observations.csv").write_text("\n".join(["x,y,field,value,std", *rows, ""]))
    result = bda.analyse(
        "filter=letkf",
        f"filter.half_width={HALF_WIDTH}",
        "filter.inflation=1.05",
        f"balance={balance}",
        members=folder / "restart_*.nc",
        observations=folder / "observations.csv",
        out=f"basin_{balance}",
    )
    return np.nan_to_num([[xr.load_dataset(path)[name] for name in "huv"] for path in result.files])


def rms(values):
    return np.sqrt(np.mean(values[..., SEA] ** 2))


print("balance  forecast error of h  rate of h, which the waves dominate")
for balance in ("none", "learned"):
    rng = np.random.default_rng(SEED)
    states = advance(eddies(1, rng) + 0.2 * eddies(1 + MEMBERS, rng), 10, damping=1.0)
    truth, members = states[:1], states[1:]
    scores = []
    for _ in range(CYCLES):
        members = advance(analysed(members, truth, balance, rng), INTERVAL)
        truth = advance(truth, INTERVAL)
        scores.append([rms(members.mean(axis=0)[0] - truth[0, 0]), rms(rates(members)[:, 0])])
    error, waves = np.mean(scores[CYCLES // 2 :], axis=0)
    print(f"{balance:7}  {error:<19.4f}  {waves:.4f}", flush=True)
print(f"The truth's rate is {rms(rates(truth)[:, 0]):.4f}. Now see `bda plot basin_learned`.")
