"""The result file's format: its version, and the dimensions of its datasets."""

FORMAT_VERSION = 1

# xarray aligns a group with its parent, so the trajectory's times need a name of their own.
TRAJECTORY_TIME = "trajectory_time"

_ACROSS = {
    "observations/value": ("observed",),
    "estimate/mean": ("parameter",),
    "estimate/spread": ("parameter",),
    "ensemble": ("member", "component"),
    **dict.fromkeys(["state", "truth", "mean", "spread"], ("component",)),
    **dict.fromkeys(["residual", "oscillatory_energy", "energy", "weight"], ("member",)),
}


def dimensions(path: str) -> tuple[str, ...]:
    if path == "forecast/rank":
        return ("rank",)
    time = TRAJECTORY_TIME if path.startswith("trajectory") else "time"
    return (time, *(_ACROSS.get(path) or _ACROSS.get(path.rpartition("/")[2], ())))


def scale_name(dimension: str, length: int) -> str:
    """To xarray, forecast/rank is itself the coordinate `rank`, so the root must not hold a second one."""
    if dimension == "rank":
        return f"This is a netCDF dimension but not a netCDF variable.{length:10}"  # netCDF's own marker
    return dimension
