"""HDF5, and the formats inside it: NetCDF 4, MATLAB 7.3 and bda's own results."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bda_cli.common.hdf5 import opened
from bda_cli.readers.formats.sizes import check_values
from bda_cli.readers.formats.variables import Node, Variable, table_of
from bda_cli.readers.table import Request, Table


def read(path: Path, request: Request) -> Table:
    with opened(path) as file:
        if request.dataset is None and "format_version" in file.attrs:
            values = file["observations/value"]
            check_values(path, values.size)
            columns = zip(
                ["time", *file["observed"].asstr()[...]], [file["time"][...], *values[...].T], strict=True
            )
            return table_of(
                {name: Variable.of(column) for name, column in columns}, request, "bda result", False
            )
        matlab = file.userblock_size > 0
        format = "MATLAB 7.3" if matlab else "NetCDF 4" if "_NCProperties" in file.attrs else "HDF5"
        return table_of(_Group(file, matlab), request, format, matlab)


class _Group(Mapping[str, Node]):
    """Opens a member only when it is asked for, and follows no link out of the file."""

    def __init__(self, group: Any, matlab: bool) -> None:
        self.group, self.matlab, self.known = group, matlab, dict[str, Node]()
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
    if not isinstance(item, h5py.Dataset) or (not item.shape and not item.size) or depth > 3:
        return {}
    marks = repr(
        [item.attrs.get(key) for key in ("NAME", "MATLAB_class", "MATLAB_empty") if key in item.attrs]
    )
    if "not a netCDF variable" in marks or "char" in marks * matlab or "MATLAB_empty" in item.attrs:
        return {}
    if h5py.check_ref_dtype(item.dtype):  # a cell array
        return (
            [_node(item.file[each], matlab, depth + 1) for each in item[...].ravel()]
            if item.size <= 10_000
            else {}
        )
    if item.dtype.names:
        fields = [
            name
            for name in item.dtype.names
            if item.dtype[name].kind in "fiubS" and not item.dtype[name].shape
        ]
        return {
            name: Variable(item.shape, partial(item.__getitem__, name), {}, item.dtype[name].kind == "S")
            for name in fields
        }
    textual = h5py.check_string_dtype(item.dtype) is not None
    if item.dtype.kind not in "fiub" and not textual:
        return {}
    if matlab:  # which stores its arrays transposed
        return Variable(item.shape[::-1], lambda: np.transpose(item[...]), item.attrs, textual)
    return Variable(item.shape, lambda: item[...], item.attrs, textual)
