"""One NetCDF file: its variables, and their values as numbers. Only one thread may be in here at a time."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.text import is_hdf5

_UNWRITTEN = 1e30  # NetCDF's default for a value that was never written lies beyond, and so do most models'
_CANNOT_WRITE = -103  # NetCDF's NC_ECANTWRITE
_SLAB = 2**21  # values that are read at a time
_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # in a classic file, by the number of the type


class Variable(NamedTuple):
    name: str  # as the user knows it; in a group, "group/name"
    file: int  # among those of a member. The grid's files follow
    path: str  # within that file
    sizes: Mapping[str, int]  # of its dimensions, without that of the time
    time: str | None  # that dimension
    kind: str  # of its values as they are read: "f", "i" or "S"
    single: bool  # whether those are float32
    attributes: Mapping[str, Any]

    def text(self, key: str) -> str:
        """An attribute, or "" if it has none."""
        return str(self.attributes.get(key, "")).strip()

    @property
    def long(self) -> list[str]:
        """Its dimensions of more than one value."""
        return [name for name, size in self.sizes.items() if size > 1]

    @property
    def valid(self) -> tuple[float, float]:
        """Its valid range, in its own unit."""
        stated = self.attributes
        low, high = stated.get("valid_range", (stated.get("valid_min"), stated.get("valid_max")))
        ends = np.array([-math.inf if low is None else low, math.inf if high is None else high], float)
        low, high = np.sort(ends * stated.get("scale_factor", 1) + stated.get("add_offset", 0))
        return low, high


def is_netcdf(path: Path) -> bool:
    """By its first bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(3) == b"CDF" or is_hdf5(path)


def opened(path: Path) -> Any:
    """The dataset, to read. Raises `InputError` unless the file is whole."""
    from netCDF4 import Dataset

    try:
        missing = _needed_size(path) - path.stat().st_size
        if missing > 0:
            raise ValueError(f"its last {missing:,} bytes are missing")
        return Dataset(path)
    except (OSError, ValueError, RuntimeError, IndexError, struct.error) as error:
        raise damaged(path, error) from None


class Writable(NamedTuple):
    dataset: Any  # which says how the values are laid out
    arrays: Any  # which takes them as they are stored, by the variable's path
    is_plain_hdf5: bool  # whose `dataset` can only be read


@contextmanager
def writable(copy: Path, original: Path) -> Iterator[Writable]:
    """The copy of a file. NetCDF's library reads plain HDF5, but leaves writing it to HDF5's own."""
    from netCDF4 import Dataset

    with ExitStack() as files:
        try:
            dataset = files.enter_context(Dataset(copy, "r+"))
            file = Writable(dataset, dataset, is_plain_hdf5=False)
        except OSError as error:
            if error.errno != _CANNOT_WRITE:
                raise
            import h5py

            dataset = files.enter_context(opened(original))
            arrays = files.enter_context(h5py.File(copy, "r+"))
            file = Writable(dataset, arrays, is_plain_hdf5=True)
        yield file


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is no whole NetCDF file ({str(error)[:100]}). Write or copy it again.")


def variables_of(group: Any, file: int, stated_time: str | None = None) -> Iterator[Variable]:
    """Those of a dataset, and of the groups in it. The user may have stated which dimension is the time."""
    for name, variable in group.variables.items():
        path = f"{group.path}/{name}".lstrip("/")
        attributes = {key: variable.getncattr(key) for key in variable.ncattrs()}
        time = next((each.name for each in variable.get_dims() if _is_time(each)), None)
        if stated_time in variable.dimensions:
            time = stated_time
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        sizes.pop(time, None)
        kind = {"f": "f", "i": "i", "u": "i"}.get(getattr(variable.dtype, "kind", ""), "S")
        packed = kind != "S" and bool(attributes.keys() & {"scale_factor", "add_offset"})
        single = variable.dtype == np.float32 and not packed
        yield Variable(path, file, path, sizes, time, "f" if packed else kind, single, attributes)
    for inner in group.groups.values():
        yield from variables_of(inner, file, stated_time)


def _is_time(dimension: Any) -> bool:
    coordinate = dimension.group().variables.get(dimension.name)
    stated = vars(coordinate) if coordinate is not None else {}
    if " since " in str(stated.get("units")) or stated.get("axis") == "T":
        return True
    return "time" in dimension.name.lower() or dimension.name in ("t", "record")


def slabs(dataset: Any, variable: Variable, order: Sequence[str]) -> list[slice]:
    """Parts of the first dimension in `order` that are read one at a time. They keep its chunks whole."""
    if not order:
        return [slice(None)]
    length = variable.sizes[order[0]]
    step = max(_SLAB * length // max(math.prod(variable.sizes.values()), 1), 1)
    stored = dataset[variable.path]
    if isinstance(stored.chunking(), list):
        chunk = stored.chunking()[stored.dimensions.index(order[0])]
        step = math.ceil(step / chunk) * chunk
    return [slice(first, min(first + step, length)) for first in range(0, length, step)]


def _selection(
    stored: Any, variable: Variable, record: int, order: Sequence[str], slab: slice
) -> tuple[Any, list[int]]:
    """The index of a slab, and the axes of what that gives in the `order`."""
    index: list[Any] = []
    for name, size in zip(stored.dimensions, stored.shape, strict=True):
        if name == variable.time:
            if not -size <= record < size and size != 1:
                raise InputError(
                    f"restart.record is {record}, but {variable.name} has {size} times. Count from 0."
                )
            index.append(record % size)
        elif name in order:
            index.append(slab if name == order[0] else slice(None))
        else:
            index.append(0)
    kept = [name for name in stored.dimensions if name in order]
    return tuple(index) or ..., [kept.index(name) for name in order]


def read(
    dataset: Any, variable: Variable, record: int, order: Sequence[str], slab: slice = slice(None)
) -> Array:
    """With the dimensions in that order, and NaN where a value is missing or beyond its valid range."""
    stored = dataset[variable.path]
    if isinstance(stored.chunking(), list):
        stored.set_var_chunk_cache(0)  # or each open member would hold on to its last chunks
    index, axes = _selection(stored, variable, record, order, slab)
    found = stored[index]
    values = np.array(np.ma.getdata(found), np.float32 if variable.single else float, copy=None)
    missing = np.ma.getmask(found) | (np.abs(values) > _UNWRITTEN)
    if missing.any():
        values = np.where(missing, np.nan, values)
    return values.transpose(axes)


def read_text(dataset: Any, variable: Variable, record: int) -> str:
    """The characters of that record."""
    stored = dataset[variable.path]
    found = stored[record % len(stored)] if variable.time else stored[...]
    return "".join(np.char.decode(np.ravel(np.ma.filled(found, b"")).astype("S")).tolist())


def write(
    file: Writable, variable: Variable, record: int, order: Sequence[str], slab: slice, values: Array
) -> None:
    """Replace a slab's values, but for those that are NaN. The others stay as they are, bit for bit."""
    stored = file.dataset[variable.path]
    array = file.arrays[variable.path]
    stored.set_auto_maskandscale(False)
    index, axes = _selection(stored, variable, record, order, slab)
    raw = np.asarray(array[index])
    target = raw.view(raw.dtype.str.replace("i", "u")) if variable.text("_Unsigned") == "true" else raw
    given = ~np.isnan(values)
    if vars(stored).keys() & {"scale_factor", "add_offset"}:
        values = (values - getattr(stored, "add_offset", 0)) / getattr(stored, "scale_factor", 1)
    if target.dtype.kind in "iu":
        values = np.rint(values)
        limits = np.iinfo(target.dtype)
        fill = getattr(stored, "_FillValue", math.nan)
        if ((values < limits.min) | (values > limits.max) | (values == fill)).any():
            raise InputError(
                f"The analysis of {variable.name} exceeds what its packing can hold. Write it unpacked, or"
                f" give restart.fields.{variable.name} a min and a max."
            )
    np.copyto(target.transpose(axes), values, casting="unsafe", where=given)
    array[index] = raw


def as_increments(file: Writable, variable: Variable) -> None:
    """Take away what holds for the variable's values, and not for their changes."""
    stored = file.dataset[variable.path]
    for key in vars(stored).keys() & {"valid_range", "valid_min", "valid_max", "add_offset"}:
        if file.is_plain_hdf5:
            raise InputError(
                f"{variable.name} has the attribute {key}, which would not hold for increments, and its file"
                " is plain HDF5. Convert it with nccopy, or leave out --increments."
            )
        stored.delncattr(key)


def _needed_size(path: Path) -> int:
    """In bytes, by the header of a classic file. The library reads zeros where one was cut short."""
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return 0
        header = _Header(file, magic[3])
        records = header.number()
        lengths = [header.dimension() for _ in header.entries()]
        header.skip_attributes()
        extents = [header.extent(lengths) for _ in header.entries()]
    recorded = [size for _, size, in_records in extents if in_records]
    stride = sum(size + -size % 4 for size in recorded) if len(recorded) > 1 else sum(recorded)
    ends = [
        begin + size + (stride * (records - 1) if in_records else 0) for begin, size, in_records in extents
    ]
    return max(ends, default=0) if records or not recorded else 0


class _Header:
    """Reads the header of a classic file of that version, entry by entry."""

    def __init__(self, file: IO[bytes], version: int) -> None:
        self.file = file
        self.count = ">q" if version == 5 else ">i"
        self.offset = ">i" if version == 1 else ">q"

    def number(self, form: str | None = None) -> int:
        form = form or self.count
        return int(struct.unpack(form, self.file.read(struct.calcsize(form)))[0])

    def skip(self, size: int) -> None:
        self.file.seek(size + -size % 4, 1)

    def entries(self) -> range:
        self.number(">i")  # the tag of the list
        return range(self.number())

    def dimension(self) -> int:
        self.skip(self.number())
        return self.number()

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip(self.number())
            size = _TYPE_SIZES[self.number(">i")]
            self.skip(size * self.number())

    def extent(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Where a variable begins, its size in one record, and whether it has records."""
        self.skip(self.number())
        shape = [lengths[self.number()] for _ in range(self.number())]
        self.skip_attributes()
        size = _TYPE_SIZES[self.number(">i")] * math.prod(filter(None, shape))
        self.number()  # its padded size, which overflows for a large variable
        return self.number(self.offset), size, 0 in shape
