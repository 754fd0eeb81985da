"""Tables of typed columns: Parquet, a DataFrame, or a mapping of arrays."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.readers.cells import Heading, heading, spelled
from bda_cli.readers.formats.sizes import check_bytes, check_values
from bda_cli.readers.table import Request, Table


def read(path: Path, request: Request) -> Table:
    from pyarrow import parquet

    with path.open("rb") as stream:
        about = parquet.read_metadata(stream)
        groups = [about.row_group(i) for i in range(about.num_row_groups)]
        leaves = [(about.schema.column(i), g.column(i)) for g in groups for i in range(about.num_columns)]
        check_values(path, sum(part.num_values * max(kind.length // 8, 1) for kind, part in leaves))
        check_bytes(path, sum(group.total_byte_size for group in groups), 8 * limits.DATA_VALUES)
        coded = {kind.path for kind, part in leaves if part.has_dictionary_page}
        file = parquet.ParquetFile(stream, read_dictionary=list(coded))  # so that each text is held once
        content = file.read()
    check_bytes(path, sum(_unpacked(part) for column in content.columns for part in column.chunks))
    # pandas stores its index last, under a name of its own if it had none.
    names = content.column_names
    order = sorted(range(len(names)), key=lambda at: not names[at].startswith("__index_level_"))
    headings = [arrow_heading(content.field(at)) for at in order]
    column = cache(lambda at: from_arrow(content.column(order[at])))
    return _table(request.path, "Parquet", headings, column, content.num_rows)


def _unpacked(array: Any) -> int:
    """The bytes of text that its dictionaries stand for."""
    if hasattr(array, "dictionary"):
        lengths = np.array([len(str(each)) for each in array.dictionary.to_pylist()], dtype=int)
        return int(lengths[np.from_dlpack(array.indices.drop_null()).astype(int)].sum())
    inner = [array.values] if hasattr(array, "values") else getattr(array, "flatten", list)()
    return sum(map(_unpacked, inner))


def arrow_heading(field: Any) -> Heading:
    plain = heading("" if field.name.startswith("__index_level_") else field.name)
    return plain._replace(unit="UTC") if getattr(field.type, "tz", None) else plain


def from_arrow(column: Any) -> Any:
    import pyarrow as arrow

    kind = column.type
    if arrow.types.is_time(kind):
        return column.cast(arrow.time64("ns")).cast(arrow.int64()).cast(arrow.duration("ns")).to_numpy()
    if arrow.types.is_decimal(kind) or arrow.types.is_null(kind):
        return column.cast(arrow.float64()).to_numpy()
    if (arrow.types.is_floating(kind) or arrow.types.is_integer(kind)) and not column.null_count:
        # Arrow's own conversion imports pandas, which takes longer than the reading.
        return np.concatenate([np.from_dlpack(part) for part in column.chunks or [column.combine_chunks()]])
    if arrow.types.is_primitive(kind) and not (arrow.types.is_boolean(kind) and column.null_count):
        return column.to_numpy()
    return [spelled(value) for value in column.to_pylist()]


def from_python(data: Any) -> Table:
    if hasattr(data, "reset_index"):  # pandas, whose index is a column unless it only counts the rows
        counts = type(data.index).__name__ == "RangeIndex" and data.index.name is None
        frame = data.to_frame() if data.ndim == 1 else data
        columns = [(data.index.name or "", data.index)] * (not counts) + list(frame.items())
    elif isinstance(data, Mapping):
        columns = list(data.items())
    elif names := getattr(getattr(data, "dtype", None), "names", None) or getattr(data, "columns", None):
        columns = [(name, data[name]) for name in names]
    else:
        raise InputError(
            f"data is a {type(data).__name__}. Give a DataFrame, or a mapping from names to arrays."
        )
    headings = [
        heading(" ".join(map(str, name)) if isinstance(name, tuple) else str(name)) for name, _ in columns
    ]
    arrays = [_from_python(values) for _, values in columns]
    for at, (name, values) in enumerate(columns):
        if np.ndim(arrays[at]) != 1 or len(arrays[at]) != len(arrays[0]):
            remedy = "Give one value for each of the same rows."
            raise InputError(f"data: {name} has the shape {np.shape(arrays[at])}. {remedy}")
        if getattr(getattr(values, "dtype", None), "tz", None):
            headings[at] = headings[at]._replace(unit="UTC")
    return _table("data", "arrays", headings, arrays.__getitem__, len(arrays[0]) if arrays else 0)


def _from_python(values: Any) -> Any:
    if getattr(getattr(values, "dtype", None), "tz", None):
        return np.asarray(values.to_numpy("datetime64[ns]"))
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.dtype.kind in "fiubmM" or array.ndim != 1:
        return array
    return [spelled(value) for value in array.tolist()]


def _table(path: str, format: str, headings: list[Heading], column: Any, rows: int) -> Table:
    if not (rows and headings):
        raise InputError(f"{path} has no rows of numbers. Give one row for each time.")
    places = np.arange(1, rows + 1)
    return Table(path, format, headings, len(headings), column, places, indexed=not headings[0].text)
