"""Cycle flow_model.py with `bda analyse`. The truth and its observations are simulated."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from flow_model import advance

SIZE = 24
MEMBERS = 10
CYCLES = 3
POINTS = 80
ERROR = 0.2
rng = np.random.default_rng(0)


def random_tracer():
    """Smooth, with a standard deviation of 1."""
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(SIZE, 1 / SIZE)] * 2))
    tracer = np.fft.ifft2(np.fft.fft2(rng.standard_normal((SIZE, SIZE))) * np.exp(-(k**2) / 4)).real
    return tracer / tracer.std()


def error(folder):
    mean = np.mean([xr.load_dataset(folder / name)["tracer"] for name in names], axis=0)
    return np.sqrt(np.mean((mean - truth) ** 2))


names = [f"restart_{i}.nc" for i in range(MEMBERS)]
truth = random_tracer()
analysed = Path("flow_start")
analysed.mkdir(exist_ok=True)
for name in names:
    cells = {"y": np.arange(SIZE), "x": np.arange(SIZE)}
    xr.Dataset({"tracer": (("y", "x"), random_tracer())}, cells, {"time": 0}).to_netcdf(analysed / name)

for cycle in range(1, CYCLES + 1):
    forecast = Path(f"flow_forecast_{cycle}")
    forecast.mkdir(exist_ok=True)
    # On a cluster, run the members as one Slurm array in place of this loop:
    #   sbatch --wait --array=0-9 --wrap \
    #     'python flow_model.py IN/restart_$SLURM_ARRAY_TASK_ID.nc OUT/restart_$SLURM_ARRAY_TASK_ID.nc'
    for name in names:
        subprocess.run([sys.executable, "flow_model.py", analysed / name, forecast / name], check=True)

    truth = advance(truth)
    y, x = rng.integers(SIZE, size=(2, POINTS))
    rows = map(f"{{}},{{}},tracer,{{:.4f}},{ERROR}".format, x, y, rng.normal(truth[y, x], ERROR))
    (forecast / "observations.csv").write_text("\n".join(["x,y,field,value,std", *rows, ""]))

    analysed = Path(f"flow_analysis_{cycle}")
    command = (
        f"analyse --members {forecast}/restart_*.nc --observations {forecast}/observations.csv --out"
        f" {analysed}"
        f" --period x={SIZE} --period y={SIZE} filter=letkf filter.half_width=3 filter.inflation=1.2"
    )
    subprocess.run(
        [sys.executable, "-m", "bda_cli", *command.split()], check=True
    )  # that is, `bda analyse …`
    print(
        f"Cycle {cycle}: the error is {error(forecast):.2f} before, and {error(analysed):.2f} after.\n",
        flush=True,
    )
