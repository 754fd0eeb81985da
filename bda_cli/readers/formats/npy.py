"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.readers.formats.sizes import check_archive, check_values
from bda_cli.readers.formats.variables import Node, Variable, table_of
from bda_cli.readers.table import Request, Table


def read(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            array = _array(path, file)
            if not array:
                raise InputError(f"{path} holds pickled objects, which bda never loads. Save plain arrays.")
            return table_of(array, request, "NumPy")
    check_archive(path, 8 * limits.DATA_VALUES)
    with zipfile.ZipFile(path) as archive:
        arrays = {name.removesuffix(".npy"): _array(path, archive.open(name)) for name in archive.namelist()}
    pickled = [name for name, array in arrays.items() if not array]
    if len(pickled) == len(arrays):
        raise InputError(f"{path} holds pickled objects, which bda never loads. Save plain arrays.")
    table = table_of(arrays, request, "NumPy")
    if pickled:
        table.notes.append(f"pickled objects are never loaded: {', '.join(pickled[:10])}")
    return table


def _array(path: Path, file: IO[bytes]) -> Node:
    first = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, kind = header(file)
    if kind.hasobject:
        return {}
    check_values(path, np.prod(shape, dtype=float) * max(kind.itemsize / 8, 1))
    file.seek(0)
    return Variable.of(np.lib.format.read_array(file, allow_pickle=False))
