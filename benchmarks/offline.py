"""The time and the memory of `bda analyse`, for 20 members on a sphere. Prints a Markdown table."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from measure import ONE_THREAD, timed

from bda_cli.reproduce.findings import markdown

MEMBERS = 20


def analysed(values: int, folder: Path, keys: str) -> tuple[float, float]:
    """Two fields, with one observation for 100 values, and a half-width of five cells."""
    rows = round((values / 4) ** 0.5)
    rng = np.random.default_rng(0)
    grid = {"lat": np.linspace(-70, 70, rows), "lon": np.arange(2 * rows) * 180 / rows}
    for member in range(MEMBERS):
        fields = {name: (list(grid), rng.standard_normal((rows, 2 * rows))) for name in ("a", "b")}
        xr.Dataset(fields, grid).to_netcdf(folder / f"member_{member}.nc")
    places = rng.uniform([-70, 0], [70, 360], (max(values // 100, 1), 2))
    lines = [f"{lat},{lon},a,{rng.standard_normal()},1" for lat, lon in places]
    (folder / "obs.csv").write_text("\n".join(["lat,lon,field,value,std", *lines]))
    keys += f" filter.half_width={5 * 111 * 140 / rows}" * ("letkf" in keys)
    words = (
        f"analyse --members {folder}/member_*.nc --observations {folder}/obs.csv --out {folder}/out {keys}"
    )
    return timed([sys.executable, "-m", "bda_cli", *words.split()], 1, ONE_THREAD)[:2]


def main() -> None:
    table = [["Beyond start-up", "Values", "Observations", "Seconds", "MB", "Times the ensemble"]]
    for keys in ("filter=letkf filter.inflation=1.05", "filter=esrf"):
        with TemporaryDirectory() as folder:
            for values in (10**5, 400):  # large and small states compile kernels of their own
                analysed(values, Path(folder), keys)
            idle = analysed(400, Path(folder), keys)
            for values in (10**5, 10**6):
                seconds, megabytes = np.subtract(analysed(values, Path(folder), keys), idle)
                ratio = megabytes * 2**20 / (8 * MEMBERS * values)
                table.append(
                    [
                        keys,
                        f"{values:,}",
                        f"{values // 100:,}",
                        f"{seconds:.1f}",
                        f"{megabytes:.0f}",
                        f"{ratio:.1f}",
                    ]
                )
    print(markdown(table))


if __name__ == "__main__":
    main()
