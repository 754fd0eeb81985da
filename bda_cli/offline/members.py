"""The members on disk, each one file or a folder of them, and the files of their grid."""

import glob
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.offline import netcdf
from bda_cli.offline.netcdf import Variable
from bda_cli.offline.settings import Restart

_OPEN_FILES = 100  # at a time, which is well below the usual limit of a process


class Member(NamedTuple):
    path: Path  # as the user named it
    files: list[Path]


def matching(patterns: Sequence[str | Path]) -> list[Member]:
    """The members in their sorted order. Raises `InputError` unless there are several, with alike files."""
    paths: dict[Path, Path] = {}
    for pattern in map(os.path.expanduser, patterns):
        found = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern))  # noqa: PTH207 (absolute)
        if not found:
            raise InputError(f"--members {pattern} matches no file. Check the path.")
        paths |= {Path(each).resolve(): Path(each).absolute() for each in found}
    if len(paths) < 2:
        raise InputError("--members names one member. Give a file or a folder for each, as 'restart_*.nc'.")
    members = [member_at(path) for path in paths.values()]
    fullest = max(members, key=lambda each: len(each.files))
    for path, files in members:
        if len(files) < len(fullest.files):
            raise InputError(
                f"{path} has {len(files)} NetCDF file(s), and {fullest.path} has {len(fullest.files)}."
                " Complete it, or leave it out."
            )
    return members


def member_at(path: Path) -> Member:
    """A file, or all the NetCDF files of a folder."""
    if not path.is_dir():
        return Member(path, [path])
    files = [
        each
        for each in sorted(path.iterdir())
        if not each.name.startswith(".") and (each.suffix == ".nc" or netcdf.is_netcdf(each))
    ]
    if not files:
        raise InputError(f"{path} holds no NetCDF file. Leave it out of --members.")
    return Member(path, files)


class Members:
    """Reads the variables of all members. Those of the first say what there is."""

    def __init__(self, members: Sequence[Member], restart: Restart) -> None:
        self.members = members
        self.record = restart.record
        self.own = len(members[0].files)
        self.grid = _grid_files(members[0], restart.grid)
        self._open: dict[Path, Any] = {}
        self._differ: dict[str, bool] = {}
        self.variables: dict[str, Variable] = {}
        for number, path in enumerate([*members[0].files, *self.grid]):
            for variable in netcdf.variables_of(self._dataset(path), number, restart.time):
                name = f"{path.stem}/{variable.path}" if variable.path in self.variables else variable.path
                self.variables[name] = variable._replace(name=name)
        if restart.time and all(each.time != restart.time for each in self.variables.values()):
            dimensions = {name for each in self.variables.values() for name in each.sizes}
            self.close()
            raise InputError(
                f"restart.time is {quoted(restart.time)}, which is no dimension of {members[0].path}."
                f" {suggest(restart.time, sorted(dimensions))}"
            )

    def __len__(self) -> int:
        return len(self.members)

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def find(self, name: str, beside: Variable | None = None) -> Variable | None:
        """The variable of that name: in the group of the one it is `beside`, in its file, or anywhere."""

        def distance(each: Variable) -> tuple[bool, bool]:
            if beside is None:
                return False, each.name != name
            return each.file != beside.file, each.path.rpartition("/")[0] != beside.path.rpartition("/")[0]

        named = [
            each for each in self.variables.values() if name in (each.name, each.path.rpartition("/")[2])
        ]
        return min(named, key=distance, default=None)

    def file(self, variable: Variable, member: int) -> Path:
        """The one that holds the variable."""
        return [*self.members[member].files, *self.grid][variable.file]

    def whole(self, variable: Variable, order: Sequence[str] | None = None) -> Array:
        """The first member's values, with these of its dimensions; by default the long ones."""
        parts = [values for _, values in self.slabs(variable, 0, variable.long if order is None else order)]
        return np.asarray(np.concatenate(parts) if len(parts) > 1 else parts[0], float)

    def slabs(self, variable: Variable, member: int, order: Sequence[str]) -> Iterator[tuple[slice, Array]]:
        """A member's values with the dimensions in that order, in parts of the first."""
        self._check_has(variable, member)
        path = self.file(variable, member)
        try:
            for slab in netcdf.slabs(self._dataset(self.file(variable, 0)), variable, order):
                yield slab, netcdf.read(self._dataset(path), variable, self.record, order, slab)
        except (OSError, RuntimeError, IndexError) as error:
            raise netcdf.damaged(path, error) from None

    def differ(self, variable: Variable) -> bool:
        """Whether any member has other values of it than the first."""
        if variable.name not in self._differ:
            self._differ[variable.name] = self.odd_one(variable) is not None
        return self._differ[variable.name]

    def odd_one(self, variable: Variable) -> Path | None:
        """The file of the first member that differs from the first in that variable, if any does."""
        if variable.file >= self.own:
            return None
        for member in range(len(self)):
            self._check_has(variable, member)
        others = [self.slabs(variable, member, variable.long) for member in range(1, len(self))]
        for _, first in self.slabs(variable, 0, variable.long):
            for member, own in enumerate(others, 1):
                if not np.array_equal(first, next(own)[1], equal_nan=True):
                    return self.file(variable, member)
        return None

    def check_times(self) -> None:
        """Raise `InputError` for a member that is not of the time of most."""
        for variable in filter(_tells_the_time, self.variables.values()):
            if variable.file >= self.own:
                continue
            times = [self._time(variable, member) for member in range(len(self))]
            usual = Counter(times).most_common(1)[0][0]
            for member, time in enumerate(times):
                if time != usual:
                    raise InputError(
                        f"{self.file(variable, member)} is of another time: its {variable.path} is {time},"
                        f" and that of the others is {usual}. Run it to their time, or leave it out."
                    )

    def _time(self, variable: Variable, member: int) -> str:
        from cftime import num2date

        self._check_has(variable, member)
        dataset = self._dataset(self.file(variable, member))
        if variable.kind == "S":
            return netcdf.read_text(dataset, variable, self.record)
        value = float(netcdf.read(dataset, variable._replace(single=False), self.record, []))
        stated = vars(dataset[variable.path])
        with suppress(KeyError, ValueError, OverflowError, TypeError, AttributeError):
            return str(num2date(value, stated["units"], stated.get("calendar", "standard")))
        return f"{value:.12g} {stated.get('units', '')}".strip()

    def _check_has(self, variable: Variable, member: int) -> None:
        path = self.file(variable, member)
        try:
            stored = self._dataset(path)[variable.path]
        except (IndexError, KeyError):
            has = "no such variable"
        else:
            sizes = dict(zip(stored.dimensions, stored.shape, strict=True))
            sizes.pop(variable.time, None)
            if sizes == variable.sizes:
                return
            has = f"the shape {quoted(sizes)}"
        raise InputError(
            f"The members disagree: {variable.path} has the shape {quoted(variable.sizes)} in"
            f" {self.file(variable, 0)}, but {path} has {has}. Leave it out."
        )

    def _dataset(self, path: Path) -> Any:
        dataset = self._open.pop(path, None) or netcdf.opened(path)
        self._open[path] = dataset  # as the most recent
        if len(self._open) > _OPEN_FILES:
            self._open.pop(next(iter(self._open))).close()
        return dataset


def _tells_the_time(variable: Variable) -> bool:
    name = variable.path.rpartition("/")[2]
    if variable.kind == "S":
        return name in ("Times", "xtime")  # as WRF and MPAS write it
    stated = " since " in variable.text("units") or variable.text("standard_name") == "time"
    started = "reference" in variable.text("standard_name")  # members of a lagged ensemble differ in that
    return not variable.long and not started and (stated or name in ("time", variable.time))


def _grid_files(member: Member, names: str | Sequence[str]) -> list[Path]:
    """Each is looked for in the working directory, and then beside the member and in it."""
    found = []
    for name in [names] if isinstance(names, str) else names:
        places = [folder / Path(name).expanduser() for folder in (Path(), member.path.parent, member.path)]
        path = next((each for each in places if each.is_file()), None)
        if path is None:
            raise InputError(
                f"restart.grid has {quoted(name)}, which is not here. Give its path, as restart.grid=FILE."
            )
        if not any(path.samefile(each) for each in member.files):
            found.append(path)
    return found
