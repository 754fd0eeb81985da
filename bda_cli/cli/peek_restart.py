"""`bda peek` on a restart file: each field's grid, levels, land and range."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bda_cli.cli.terminal import say, table
from bda_cli.common.errors import InputError, listing
from bda_cli.offline import netcdf

_NAMED = 20  # variables


def shown(path: Path, overrides: Sequence[str], config: Path | None) -> bool:
    """Describe the file or folder if it is a member. Returns False for a table of observations."""
    own = [each for each in overrides if each.lstrip("+").startswith("restart")]
    stated = bool(own or config or path.is_dir())
    if not (stated or (not overrides and _has_maps(path))):
        return False
    from bda_cli.config.request import Request
    from bda_cli.jobs.analysis_settings import restart_in
    from bda_cli.offline.description import described

    restart = restart_in(Request(overrides, config))
    with np.errstate(all="ignore"):
        found = described(path, restart)
    say(f"{path}, with restart={restart.name}")
    for grid in dict.fromkeys(row.grid for row in found.rows):
        say(f"\n{grid}")
        rows = [[row.field, row.levels, row.land, row.range] for row in found.rows if row.grid == grid]
        table(["field", "levels", "land", "range"], rows)
    say(f"\nThe observations need the columns {', '.join(found.columns)}, field, value and std.")
    if found.assumed:
        taken = ", ".join(f"{name} as {axis}" for name, axis in found.assumed.items())
        say(f"The file does not say where its values lie, so it is assumed: {taken}.")
    if found.unplaced:
        say(f"Without a place, and so only copied: {listing(found.unplaced, _NAMED)}.")
    if restart.name == "cf" and (found.assumed or found.unplaced):
        say(
            "For WRF, ROMS, NEMO or FESOM, add restart=wrf and so on. For another model, state"
            " restart.fields."
        )
    return True


def _has_maps(path: Path) -> bool:
    if not netcdf.is_netcdf(path) or path.suffix in (".h5", ".hdf5", ".mat"):
        return False
    from bda_cli.offline.description import has_maps

    try:
        return has_maps(path)
    except InputError:
        return False
