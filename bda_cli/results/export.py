"""A run's best estimate, as a table."""

import csv
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics.parts import NO_STATE
from bda_cli.results.reader import Result
from bda_cli.results.tables import cell

_VALUES = 10**6  # in memory at a time


def best_stage(result: Any) -> str:
    return "smoothed" if "smoothed/mean" in result else "analysis"


def write_csv(result: Result, stream: TextIO) -> None:
    """Smoothed if it is stored, and else the analysis; then the forecast over the horizon."""
    kinds = ["", "output_"] if "output" in result else [""]
    names = [*result["component"], *(result["output"] if len(kinds) > 1 else ())]
    first = int(names[0] == NO_STATE)
    names = names[first:]
    units = result.legend.get("units", {})
    writer = csv.writer(stream, lineterminator="\n")
    header = [
        f"{name}{suffix} ({units[name]})" if name in units else f"{name}{suffix}"
        for name in names
        for suffix in ("", "_std")
    ]
    writer.writerow(map(cell, ["t" if "t" not in names else "time", *header]))
    stages = {best_stage(result): result["time"]} | (
        {"horizon": result["horizon_time"]} if "horizon" in result else {}
    )
    stamps = iter(_written(np.concatenate(list(stages.values())), result.legend))
    for stage, times in stages.items():
        for rows in _slices(len(times), len(header)):
            mean, spread = (
                np.hstack([result.read(f"{stage}/{kind}{part}", rows) for kind in kinds])[:, first:]
                for part in ("mean", "spread")
            )
            writer.writerows(
                [next(stamps), *row]
                for row in np.stack([mean, spread], axis=2).reshape(len(mean), -1).tolist()
            )


def _slices(rows: int, width: int) -> Iterator[slice]:
    size = max(_VALUES // width, 1)
    return (slice(first, first + size) for first in range(0, rows, size))


def _written(times: Array, legend: dict[str, Any]) -> list[Any]:
    """Dates as ISO has them, to the coarsest unit that loses nothing; and other times in the model's unit."""
    calendar = legend.get("calendar")
    if not calendar:
        return [float(f"{time:.15g}") for time in (times / legend.get("tick", 1)).tolist()]
    moments = np.rint(times * 1e6).astype("M8[us]")
    units = ("D", "s", "ms", "us")[calendar != "datetime" :]
    unit = next(unit for unit in units if (moments.astype(f"M8[{unit}]") == moments).all())
    written = np.datetime_as_string(moments, unit, "UTC" if calendar == "utc" else "naive").tolist()  # type: ignore[call-overload]
    return [each.partition("T")[2] if calendar == "clock" else each for each in written]
