"""MATLAB's files of version 5 to 7, with their structs and cell arrays."""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from bda_cli.common import limits
from bda_cli.readers.formats.sizes import check_bytes
from bda_cli.readers.formats.variables import Node, Variable, table_of
from bda_cli.readers.table import Request, Table

_COMPRESSED = 15  # the tag of such an element


def read(path: Path, request: Request) -> Table:
    _check_size(path)
    with path.open("rb") as file:
        variables = {name: _node(each) for name, each in loadmat(file).items() if not name.startswith("__")}
    return table_of(variables, request, "MATLAB 5")


def _node(array: Any) -> Node:
    if not isinstance(array, np.ndarray) or (array.dtype.kind in "SU" and array.size < 2):
        return {}
    if array.dtype.names:
        structs = [{name: _node(each[name]) for name in array.dtype.names} for each in array.ravel("F")]
        return structs[0] if len(structs) == 1 else structs
    if array.dtype != object:
        return Variable.of(array)
    cells = array.ravel("F")
    if all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" and cell.size == 1 for cell in cells):
        return Variable.of(np.array([cell.item() for cell in cells]))
    return [_node(cell) for cell in cells]


def _check_size(path: Path) -> None:
    """Each variable starts with its unpacked size."""
    total = 0
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner_tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                size = struct.unpack(f"{order}II", inner_tag)[1]
            total = total + size
            check_bytes(path, total, 8 * limits.DATA_VALUES)
            file.seek(end)
