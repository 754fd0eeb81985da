"""What a user states about restart files: the config group `restart`, and the flags of `bda analyse`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field, replace
from fnmatch import fnmatchcase
from typing import NamedTuple

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Settings, hints, settings

Formulas = float | str | Sequence[float | str]  # of a list, the first whose variables the files have


@settings
class Place(Settings):
    """Where the values of a field lie, as formulas of the files' variables. What is left out comes from CF.

    Parameters
    ----------
    lon, lat, x, y : formula
        In degrees on a sphere, or else on a plane.
    z : formula
        The height, depth or pressure. It is taken from the forecast mean.
    mask : formula
        0 on land.
    min, max : float
        Bounds, at which the analysis is held.
    """

    lon: Formulas | None = None
    lat: Formulas | None = None
    x: Formulas | None = None
    y: Formulas | None = None
    z: Formulas | None = None
    mask: Formulas | None = None
    min: float | None = None
    max: float | None = None

    def check(self) -> None:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min is {self.min:g}, and max is {self.max:g}. Give a max above the min.")


@settings
class Restart(Settings):
    """How a model lays out its files, where they do not say so themselves.

    Parameters
    ----------
    grid : path or sequence of paths
        Files with coordinates and masks that the members lack.
    record : int
        Which of several times in a file is analysed, from 0; by default the last.
    time : str, optional
        The dimension along which those lie, if neither its name nor its coordinate says so.
    fields : mapping of str to Place
        A key names a variable, or a dimension and so all variables that have it. It may hold wildcards,
        several names between commas, and names that must all fit between &. Later entries add to earlier
        ones, and a variable's own comes last.
    outputs : mapping
        What else can be observed: formulas of the variables, each interpolated to the observation's place.
        `grid_angle` is the angle from east to the grid's x-axis.
    """

    prefix = "restart."

    name: str = "cf"
    grid: str | Sequence[str] = ()
    record: int = -1
    time: str | None = None
    fields: Mapping[str, Place] = field(default_factory=dict)
    outputs: Mapping[str, Formulas] = field(default_factory=dict)

    def place_of(self, name: str, dimensions: Collection[str]) -> Place:
        """All that the entries state about that variable."""
        keys = sorted(self.entries_for(name, dimensions), key=lambda key: key == name)
        place = Place()
        for entry in (self.fields[key] for key in keys):
            stated = {key: getattr(entry, key) for key in hints(Place) if getattr(entry, key) is not None}
            place = replace(place, **stated)
        return place

    def entries_for(self, name: str, dimensions: Collection[str]) -> list[str]:
        """The keys of `fields` that fit that variable."""
        names = [name, name.rpartition("/")[2], *dimensions]

        def fits(pattern: str) -> bool:
            return all(any(fnmatchcase(each, part.strip()) for each in names) for part in pattern.split("&"))

        return [key for key in self.fields if any(map(fits, key.split(",")))]


class Options(NamedTuple):
    """The flags of `bda analyse`."""

    fields: Sequence[str] = ()  # by default, all in which the members differ
    periods: Mapping[str, float] = {}
    mask: str | None = None  # a variable that is 0 on land
    increments: bool = False
    memory: float | None = None  # bytes
    scheduler: str | None = None  # the address of a Dask cluster
    workers: int | None = None
