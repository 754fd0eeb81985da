"""HDF5, and the formats inside it: NetCDF 4, MATLAB 7.3 and bda's own results."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.common.hdf5 import opened
from bda_cli.readers.formats.netcdf import CONVENTIONS, decoded
from bda_cli.readers.formats.sizes import check_values
from bda_cli.readers.formats.variables import Node, Variable, table_of
from bda_cli.readers.table import Request, Table

_NETCDF = {*CONVENTIONS, "_Netcdf4Dimid", "_Netcdf4Coordinates"}  # attributes of its variables


def read(path: Path, request: Request) -> Table:
    with path.open("rb") as stream:
        matlab = stream.read(6) == b"MATLAB"
    with opened(path) as file:
        outside: list[str] = []
        file.visititems(lambda name, item: outside.append(name) if _lies_outside(item) else None)
        ours = all(name in file for name in ("scores", "observed", "observations/value")) and not outside
        root = _Group(file, matlab)
        if ours and request.dataset is None:
            values = file["observations/value"]
            check_values(path, values.size)
            names = ["time", *file["observed"].asstr()[...]]
            columns = [file["time"][...], *values[...].T]
            return table_of(
                dict(zip(names, map(Variable.of, columns), strict=True)), request, "bda result", False
            )
        wanted = {name.casefold() for name in [*request.names, Path(request.dataset or "").name]}
        needed = any(Path(name).name.casefold() in wanted for name in outside)
        note = f"virtual or external datasets are not read: {', '.join(outside[:10])}"
        format = "NetCDF 4" if "_NCProperties" in file.attrs else "HDF5"
        if matlab:
            format = "MATLAB 7.3"
        if not outside:
            return table_of(root, request, format, matlab)
        if not needed:
            with suppress(InputError):  # whose likely cause is what lies outside
                table = table_of(root, request, format, matlab)
                table.notes.append(note)
                return table
        raise InputError(f"{path}: {note}. Copy their values into the file, as ordinary datasets.")


def _lies_outside(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)


class _Group(Mapping[str, Node]):
    """Opens a member only when it is asked for, and follows no link out of the file."""

    def __init__(self, group: Any, matlab: bool) -> None:
        self.group = group
        self.matlab = matlab
        self.known = dict[str, Node]()
        links = {name: group.get(name, getlink=True) for name in group if not name.startswith("#")}
        self.names = [name for name, link in links.items() if not isinstance(link, h5py.ExternalLink)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> Node:
        if name not in self.names:
            raise KeyError(name)
        if name not in self.known:
            self.known[name] = _node(self.group.get(name), self.matlab)
        return self.known[name]


def _node(item: Any, matlab: bool, depth: int = 0) -> Node:
    if isinstance(item, h5py.Group):
        return _Group(item, matlab)
    if not isinstance(item, h5py.Dataset) or _lies_outside(item) or item.shape is None or depth > 3:
        return {}
    marks = repr([item.attrs.get(key) for key in ("NAME", "MATLAB_class")])
    if "not a netCDF variable" in marks or "char" in marks * matlab or "MATLAB_empty" in item.attrs:
        return {}
    if h5py.check_ref_dtype(item.dtype):  # a cell array
        cells = item[...].ravel() if item.size <= 10_000 else []
        return [_node(item.file[each], matlab, depth + 1) for each in cells]
    # Reading any value unpacks its whole chunk.
    size = item.dtype.itemsize * max(math.prod(item.chunks or ()) // max(item.size, 1), 1)
    if item.dtype.names:
        kinds = {name: item.dtype[name].kind for name in item.dtype.names}
        return {
            name: Variable(item.shape, partial(item.__getitem__, name), {}, kind == "S", size // len(kinds))
            for name, kind in kinds.items()
            if kind in "fiubS"
        }
    textual = h5py.check_string_dtype(item.dtype) is not None
    if item.dtype.kind not in "fiub" and not textual:
        return {}
    if matlab:  # which stores its arrays transposed
        return Variable(item.shape[::-1], lambda: np.transpose(item[...]), item.attrs, textual, size)
    coded = item.dtype.kind in "fiu" and ("_NCProperties" in item.file.attrs or _NETCDF & set(item.attrs))
    load = (lambda: decoded(item[...], item.attrs)) if coded else (lambda: item[...])
    return Variable(item.shape, load, item.attrs, textual, size)
