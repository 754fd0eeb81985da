"""Members in NetCDF restart files, as an ensemble and back."""

import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.machine import available_memory

_FILL = 1e30  # NetCDF's default for a value that was never written lies beyond


class Field(NamedTuple):
    """A variable that is analysed."""

    dimensions: tuple[str, ...]  # those of the grid last, in the grid's order
    shape: tuple[int, ...]
    first: int  # column of the ensemble
    wet: Mask  # of that shape: the cells that every member has a value for

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + int(self.wet.sum()))


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import xarray

    try:
        with warnings.catch_warnings(action="ignore"):
            _check_whole(path)
            with xarray.open_dataset(
                path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
            ) as file:
                yield file
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, TypeError, IndexError) as error:
        raise InputError(
            f"{path} is no whole NetCDF file ({str(error)[:100]}). Write or copy it again."
        ) from None


def _check_whole(path: Path) -> None:
    """NetCDF's library reads zeros where a classic file was cut short. SciPy's notices."""
    with path.open("rb") as file:
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            from scipy.io import netcdf_file

            netcdf_file(path, mmap=True).close()


def read(
    paths: Sequence[Path], wanted: Mapping[str, tuple[str, ...]], mask: str | None, keep: bool
) -> tuple[Array, dict[str, Field]]:
    """The ensemble of these variables, each with its dimensions in that order.

    Unless all are to be kept, one that is the same in every member is left out: nothing could change it.
    """
    with opened(paths[0]) as file:
        if mask and mask not in file.variables:
            raise InputError(
                f"--mask {mask} is no variable of {paths[0]}. {suggest(mask, map(str, file.variables))}"
            )
        size = 8 * len(paths) * sum(file[name].size for name in wanted)
        if size > available_memory() / 3:
            raise InputError(
                f"The members hold {size / 1e9:,.1f} GB, and the analysis needs three times that."
                " Choose fewer --fields."
            )
        first = {name: _values(file, name, dimensions) for name, dimensions in wanted.items()}
        axes = {
            name: file[name].to_numpy()
            for each in wanted.values()
            for name in each
            if name in file.variables and file.sizes[name] > 1
        }
        wet = {name: np.abs(values) < _FILL for name, values in first.items()}
        for name in wanted if mask else ():
            if set(file[mask].dims) <= set(wanted[name]):
                wet[name] &= (
                    (file[mask].fillna(0) != 0).broadcast_like(file[name]).transpose(*wanted[name]).to_numpy()
                )
    varying = set(wanted) if keep else set[str]()
    for path in paths[1:]:
        with opened(path) as file:
            _check_alike(
                file,
                path,
                paths[0],
                {name: dict(zip(wanted[name], first[name].shape, strict=True)) for name in wanted},
                axes,
            )
            for name, dimensions in wanted.items():
                values = _values(file, name, dimensions)
                if ((np.abs(values) < _FILL) != (np.abs(first[name]) < _FILL)).any():
                    raise InputError(
                        f"{name} has missing values in other cells in {path} than in {paths[0]}. If"
                        " that member"
                        " blew up, leave it out."
                    )
                if not np.array_equal(values, first[name], equal_nan=True):
                    varying.add(name)
    fields = {}
    width = 0
    for name in (name for name in wanted if name in varying):
        fields[name] = Field(wanted[name], first[name].shape, width, wet[name])
        width = fields[name].columns.stop
    del first
    ensemble = np.empty((len(paths), width))
    for member, path in zip(ensemble, paths, strict=True):
        with opened(path) as file:
            for name, field in fields.items():
                member[field.columns] = _values(file, name, field.dimensions)[field.wet]
    return ensemble, fields


def _values(file: Any, name: str, dimensions: tuple[str, ...]) -> Array:
    return np.asarray(file[name].transpose(*dimensions).to_numpy())


def _check_alike(
    file: Any, path: Path, first: Path, sizes: Mapping[str, dict[str, int]], axes: Mapping[str, Any]
) -> None:
    for name, expected in sizes.items():
        found = dict(file[name].sizes) if name in file.variables else None
        if found != expected:
            has = f"the shape {quoted(found)}" if found is not None else "no such variable"
            raise InputError(
                f"The members disagree: {name} has the shape {quoted(expected)} in {first}, but"
                f" {path} has {has}. Leave it out."
            )
    for name, values in axes.items():
        if name not in file.variables or not np.array_equal(file[name].to_numpy(), values):
            raise InputError(
                f"The members disagree: {path} has other values of {name} than {first}. Leave it out."
            )


def write(source: Path, target: Path, fields: Mapping[str, Field], member: Array) -> None:
    """A copy of the file with these cells replaced, so that all else stays as it is, bit for bit."""
    from netCDF4 import Dataset

    shutil.copyfile(source, target)
    with Dataset(target, "r+") as file:
        for name, field in fields.items():
            variable = file[name]
            variable.set_auto_maskandscale(False)
            raw = variable[...]
            values = member[field.columns]
            values = (values - getattr(variable, "add_offset", 0)) / getattr(variable, "scale_factor", 1)
            stored = (
                raw.view(raw.dtype.str.replace("i", "u"))
                if getattr(variable, "_Unsigned", "") == "true"
                else raw
            )
            if stored.dtype.kind in "iu":
                values = np.rint(values)
                bounds = np.iinfo(stored.dtype)
                if values.min() < bounds.min or values.max() > bounds.max:
                    raise InputError(
                        f"The analysis of {name} exceeds what its packing in {source} can hold. Write"
                        " it unpacked."
                    )
            stored.transpose([variable.dimensions.index(each) for each in field.dimensions])[field.wet] = (
                values
            )
            variable[...] = raw
