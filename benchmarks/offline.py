"""The time and the memory of `bda analyse`, for 20 members on a sphere. Prints Markdown tables.

python offline.py released [COMMIT]   side by side with a release, on one core
python offline.py size                2.5 and 25 million values, under a cap of 2 GB
python offline.py learned             360 × 180 × 30 with land, without and with learned balance
"""

import resource
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from measure import HERE, ONE_THREAD, checked_out, timed
from scipy.ndimage import gaussian_filter

from bda_cli.common.machine import cores
from bda_cli.reproduce.findings import markdown

MEMBERS = 20
RELEASED = "9441426657f8792080172d718af7d5d0e1b0aeb9"


def analysed(folder: Path, keys: str, threads: int, source: str = str(HERE.parent)) -> tuple[float, float]:
    """The seconds and the megabytes of the whole command."""
    with TemporaryDirectory() as out:
        words = f"analyse --members {folder}/member_*.nc --observations {folder}/obs.csv --out {out} {keys}"
        command = [sys.executable, "-m", "bda_cli", *words.split()]
        return timed(command, threads, ONE_THREAD | {"PYTHONPATH": source})[:2]


def write_surfaces(folder: Path, values: int) -> float:
    """Two fields, with one observation for 100 values. Returns a half-width of five cells."""
    rows = round((values / 4) ** 0.5)
    rng = np.random.default_rng(0)
    grid = {"lat": np.linspace(-70, 70, rows), "lon": np.arange(2 * rows) * 180 / rows}
    for member in range(MEMBERS):
        fields = {name: (list(grid), rng.standard_normal((rows, 2 * rows))) for name in ("a", "b")}
        xr.Dataset(fields, grid).to_netcdf(folder / f"member_{member}.nc")
    places = rng.uniform([-70, 0], [70, 360], (max(values // 100, 1), 2))
    lines = [f"{lat},{lon},a,{rng.standard_normal()},1" for lat, lon in places]
    (folder / "obs.csv").write_text("\n".join(["lat,lon,field,value,std", *lines]))
    return 5 * 111 * 140 / rows


def write_ocean(folder: Path, rows: int, observations: int) -> None:
    """Four related fields on 30 levels in single precision, with a quarter of land."""
    rng = np.random.default_rng(0)
    grid = {"z": 5 * np.arange(1.0, 31) ** 2, "lat": np.linspace(-80, 80, rows)}
    grid["lon"] = np.arange(2 * rows) * 180 / rows
    relief = gaussian_filter(rng.standard_normal((rows, 2 * rows)), rows / 15, mode="wrap")
    sea = np.where(relief < np.quantile(relief, 0.75), 1, np.nan).astype("f4")
    for member in range(MEMBERS):
        smooth = gaussian_filter(rng.standard_normal((2, 30, *sea.shape), "f4"), (0, 2, 2, 2), mode="wrap")
        stream, salt = smooth / smooth.std()
        fields = {
            "temp": stream,
            "salt": salt,
            "u": -np.gradient(stream, axis=1),
            "v": np.gradient(stream, axis=2),
        }
        noisy = {name: each + 0.01 * rng.standard_normal(each.shape, "f4") for name, each in fields.items()}
        variables = {name: (list(grid), each * sea) for name, each in noisy.items()}
        xr.Dataset(variables, grid).to_netcdf(folder / f"member_{member}.nc")
    row, column = rng.choice(np.argwhere(sea[:-1] == 1), observations).T
    shifts = rng.uniform(0, 80 / rows, (2, observations))
    columns = (
        grid["lon"][column] + shifts[0],
        grid["lat"][row] + shifts[1],
        rng.uniform(5, 2000, observations),
    )
    lines = [f"{lon},{lat},{z},temp,{rng.standard_normal()},1" for lon, lat, z in zip(*columns, strict=True)]
    (folder / "obs.csv").write_text("\n".join(["lon,lat,z,field,value,std", *lines]))


def released(folder: Path, commit: str = RELEASED) -> list[list[str]]:
    table = [["", "Values", "Seconds", "MB", "Released: seconds", "MB"]]
    with checked_out(commit) as old:
        for values in (10**5, 10**6):
            letkf = f"filter=letkf filter.inflation=1.05 filter.half_width={write_surfaces(folder, values)}"
            for keys in (letkf, "filter=esrf"):
                rounds = [[*analysed(folder, keys, 1), *analysed(folder, keys, 1, old)] for _ in range(4)]
                medians = [
                    f"{median(each):.1f}" for each in zip(*rounds[1:], strict=True)
                ]  # the first compiles
                table.append([keys.split()[0], f"{values:,}", *medians])
    return table


def size(folder: Path) -> list[list[str]]:
    """The observations are as dense, and the half-width as many cells, at both sizes."""
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
    table = [["Values", "Observations", "Seconds", "MB"]]
    for rows, observations in ((102, 10_000), (102, 10_000), (323, 100_000)):
        write_ocean(folder, rows, observations)
        seconds, megabytes = analysed(folder, f"filter=letkf filter.half_width={54_000 / rows}", cores())
        table.append([f"{240 * rows**2:,}", f"{observations:,}", f"{seconds:.1f}", f"{megabytes:.0f}"])
    return [table[0], *table[2:]]  # the first compiles


def learned(folder: Path) -> list[list[str]]:
    write_ocean(folder, 180, 100_000)
    keys = "filter=letkf filter.half_width=300 filter.vertical_half_width=500"
    table = [["balance", "Seconds", "MB"]]
    for balance in ("none", "learned"):
        seconds, megabytes = analysed(folder, f"{keys} balance={balance}", cores())
        table.append([balance, f"{seconds:.1f}", f"{megabytes:.0f}"])
    return table


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["released"]
    with TemporaryDirectory() as scratch:
        print(
            markdown(
                {"released": released, "size": size, "learned": learned}[name](Path(scratch), *arguments)
            )
        )
