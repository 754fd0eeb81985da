"""Classic NetCDF."""

from pathlib import Path

from scipy.io import netcdf_file

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.readers.formats.sizes import check_bytes
from bda_cli.readers.formats.variables import Variable, table_of
from bda_cli.readers.table import Request, Table


def read(path: Path, request: Request) -> Table:
    check_bytes(path, path.stat().st_size, 8 * limits.DATA_VALUES)
    with path.open("rb") as stream:
        if stream.read(4) == b"CDF\x05":
            raise InputError(
                f"{path} is in NetCDF's 64-bit data format. Convert it, as with `nccopy -k nc4`."
            )
    with netcdf_file(path, mmap=False) as file:
        variables = {
            name: Variable.of(each.data, each._attributes)
            for name, each in file.variables.items()
            if each.data.dtype.kind != "S"
        }
    return table_of(variables, request, "NetCDF 3", False)
