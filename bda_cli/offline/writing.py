"""An analysed member is a copy of its file with some values replaced, so that all else stays as it is."""

import math
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bda_cli.common.files import check_room
from bda_cli.offline import netcdf
from bda_cli.offline.fields import Field
from bda_cli.offline.store import Store


def write(
    source: Path,
    target: Path,
    member: int,
    fields: Sequence[tuple[Field, Store]],
    record: int,
    increments: bool,
    poll: Callable[[], None],
) -> None:
    """Each of the file's analysed fields comes with the store of what is to be written."""
    shutil.copyfile(source, target)
    if not fields:
        return
    # A compressed variable may grow by its whole size, and HDF5 can crash on a full disk.
    check_room(target.parent, sum(store.nbytes // store.shape[0] for _, store in fields))
    with netcdf.writable(target, source) as file:
        for field, store in fields:
            if increments:
                netcdf.as_increments(file, field.variable)
            for slab in netcdf.slabs(file.dataset, field.variable, field.order.dimensions):
                poll()
                _write_slab(file, field, store, member, record, slab, increments)


def _write_slab(
    file: netcdf.Writable, field: Field, store: Store, member: int, record: int, slab: slice, increments: bool
) -> None:
    order = field.order.dimensions
    inner = [field.variable.sizes[name] for name in order[1:]]
    size = math.prod(inner)
    values = store.stretch(member, slab.start * size, (slab.stop - slab.start) * size).reshape(-1, *inner)
    if increments:  # land that is not marked as missing has the increment 0
        file.dataset[field.variable.path].set_auto_maskandscale(True)
        missing = np.isnan(netcdf.read(file.dataset, field.variable, record, order, slab))
        values = np.where(np.isnan(values) & ~missing, 0, values)
    netcdf.write(file, field.variable, record, order, slab, values)
