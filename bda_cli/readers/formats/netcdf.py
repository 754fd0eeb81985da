"""Classic NetCDF, and the CF conventions wherever they are used."""

import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bda_cli.common import limits
from bda_cli.readers.formats.sizes import check_bytes
from bda_cli.readers.formats.variables import Variable, table_of, text_of
from bda_cli.readers.table import Request, Table

_CODES = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset")
CONVENTIONS = (*_CODES, *_PACKING, "valid_range", "valid_min", "valid_max", "_Unsigned")


def read(path: Path, request: Request) -> Table:
    from scipy.io import netcdf_file  # which notices a truncated file, where NetCDF's library reads zeros

    check_bytes(path, path.stat().st_size, 8 * limits.DATA_VALUES)
    with netcdf_file(path, mmap=False) as file:
        variables = {
            name: Variable(each.shape, partial(decoded, each.data, vars(each)), vars(each))
            for name, each in file.variables.items()
            if each.data.dtype.kind != "S"
        }
    return table_of(variables, request, "NetCDF 3", False)


def decoded(raw: Any, attributes: Mapping[str, Any]) -> Any:
    """As netCDF4 reads them, with NaN for a gap. It gets a copy, so that it follows no link in the file."""
    from netCDF4 import Dataset

    raw = raw.astype(np.float32 if raw.dtype == np.float16 else raw.dtype.newbyteorder("="))
    stated = {key: text_of(attributes[key]) or attributes[key] for key in CONVENTIONS if key in attributes}
    stated = {k: v for k, v in stated.items() if not isinstance(v, str) or k in ("_Unsigned", *_PACKING)}
    stated |= {key: float(str(np.ravel(stated[key])[0])) for key in _PACKING if key in stated}
    with warnings.catch_warnings(action="ignore"), Dataset("copy", "w", memory=1) as copy:
        if raw.dtype.kind == "f":  # netCDF4 would ignore a −999.9 in double precision beside single values
            stated |= {key: np.asarray(stated[key], raw.dtype) for key in _CODES if key in stated}
        fill = np.ravel(stated.pop("_FillValue", np.nan))[0]
        fits = "_FillValue" in attributes and np.array_equal(fill.astype(raw.dtype), fill, equal_nan=True)
        copy.createDimension("n", raw.size)
        variable = copy.createVariable("values", raw.dtype, ["n"], fill_value=fill if fits else None)
        variable[:] = raw.ravel()
        variable.setncatts({key: _native(each) for key, each in stated.items()})
        values = variable[:].reshape(raw.shape)
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)


def _native(attribute: Any) -> Any:
    """Older releases of netCDF4 take an attribute's bytes to be in this machine's order."""
    is_array = isinstance(attribute, np.ndarray)
    return attribute.astype(attribute.dtype.newbyteorder("=")) if is_array else attribute
