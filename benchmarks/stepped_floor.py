"""Learned balance over a stepped sea floor, cycled through restart files. Prints a Markdown table.

    python stepped_floor.py [SEED...]

The model is a rotating, stratified channel with a free surface, on z-levels and a C-grid of cells of size 1.
It has a ridge, a shelf and an island. With --bent, the files give its cells on a bent, curvilinear grid.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from scipy.ndimage import distance_transform_edt, gaussian_filter

import bda_cli as bda
from bda_cli.examples.files.basin_model import east, north, south, west
from bda_cli.reproduce.findings import markdown

THICKNESS = np.array([0.1, 0.2, 0.3, 0.4], "f4")[:, None, None]
GRAVITY = 25.0
STRATIFICATION = 16.0
VISCOSITY = 0.01
DT = 0.1
MEMBERS = 16
CYCLES = 20
ROWS, COLUMNS = np.indices((22, 32))
FLOOR = 4 - (np.abs(COLUMNS - 8) < 3) - (ROWS < 6) - (ROWS < 3)
FLOOR[[0, -1]] = FLOOR[11:15, 20:24] = 0
SEA = np.arange(4)[:, None, None] < FLOOR


WET = np.concatenate([SEA[:1], SEA & east(SEA), SEA & north(SEA), SEA])  # surface pressure, u, v and buoyancy
CORNERS = WET[1:5] & north(WET[1:5])


def rates(state, damping=0.0):
    p, u, v, b = np.split(state, [1, 5, 9], axis=1)
    divergence = u - west(u) + v - south(v)
    vorticity = CORNERS * (east(v) - v - north(u) + u)
    sinking = np.cumsum((THICKNESS * divergence)[:, ::-1], axis=1)[:, ::-1]  # at the top of each level
    head = p - np.cumsum(THICKNESS * b, axis=1) + THICKNESS * b / 2 - (VISCOSITY + damping) * divergence
    head += (u * u + west(u * u) + v * v + south(v * v)) / 4
    turned_v = (1 + vorticity) * (v + east(v)) / 4
    turned_u = (1 + vorticity) * (u + north(u)) / 4
    du = turned_v + south(turned_v) - east(head) + head - VISCOSITY * (vorticity - south(vorticity))
    dv = -turned_u - west(turned_u) - north(head) + head + VISCOSITY * (vorticity - west(vorticity))
    along = u * (east(b) - b)
    across = v * (north(b) - b)
    db = (
        STRATIFICATION * (sinking - THICKNESS * divergence / 2)
        - (along + west(along) + across + south(across)) / 2
    )
    return WET * np.concatenate([-GRAVITY * sinking[:, :1], du, dv, db], axis=1)


def advance(state, duration, damping=0.0):
    state = state.astype("f4")
    for _ in range(round(duration / DT)):
        stage = state + DT / 3 * rates(state, damping)
        stage = state + DT / 2 * rates(stage, damping)
        state = state + DT * rates(stage, damping)
    return state


def eddies(count, rng):
    noise = gaussian_filter(rng.standard_normal((count, 1, *FLOOR.shape)), (0, 0, 2.5, 2.5), mode="wrap")
    stream = 0.4 * noise / noise.std() * np.tanh(distance_transform_edt(CORNERS[0]) / 3) ** 2
    p = (stream + west(stream) + south(stream + west(stream))) / 4
    parts = p, (south(stream) - stream).repeat(4, 1), (stream - west(stream)).repeat(4, 1), 0 * p.repeat(4, 1)
    return WET * np.concatenate(parts, axis=1)


def places(rows, columns, bent):
    """x and y. A bent channel is a ring."""
    if not bent:
        return columns + 0.0, rows + 0.0
    angle = 2 * np.pi * columns / 32
    radius = 16 / np.pi * np.exp((rows - 10.5) / 16)
    return radius * np.cos(angle), radius * np.sin(angle)


def analysed(members, truth, keys, folder, rng, bent):
    coordinates = {"z": (THICKNESS.cumsum() - THICKNESS.ravel() / 2)}
    for name, down, right in (("p", 0, 0), ("u", 0, 0.5), ("v", 0.5, 0), ("b", 0, 0)):
        x, y = places(ROWS + down, COLUMNS + right, bent)
        coordinates |= {f"x_{name}": (["j", "i"], x), f"y_{name}": (["j", "i"], y)}
        if bent:
            keys = [*keys, f"restart.fields.{name}={{x:x_{name},y:y_{name}}}"]
    coordinates |= {} if bent else {"j": np.arange(22.0), "i": np.arange(32.0)}
    for number, member in enumerate(np.where(WET, members, np.nan)):
        p, *layered = np.split(member, [1, 5, 9])
        fields = {name: (["z", "j", "i"], each) for name, each in zip("uvb", layered, strict=True)}
        xr.Dataset({"p": (["j", "i"], p[0]), **fields}, coordinates).to_netcdf(folder / f"m{number:02}.nc")
    row, column = rng.choice(np.argwhere(SEA[0]), 40, replace=False).T
    x, y = places(row, column, bent)
    lines = map("{},{},p,{},0.02".format, x, y, rng.normal(truth[0, 0, row, column], 0.02))
    (folder / "obs.csv").write_text("\n".join([f"{'x,y' if bent else 'i,j'},field,value,std", *lines]))
    files = {"members": folder / "m*.nc", "observations": folder / "obs.csv", "out": folder / "out"}
    result = bda.analyse(*keys, **files, period={} if bent else {"i": 32})
    loaded = map(xr.load_dataset, result.files)
    return np.nan_to_num([np.concatenate([each.p.values[None], each.u, each.v, each.b]) for each in loaded])


def cycled(states, seed, balance, bent):
    """The forecasts' error of surface pressure, and the members' error in its rate, which waves dominate."""
    rng = np.random.default_rng(seed)
    truth, members = states[:1], states[1:]
    keys = ["filter=letkf", "filter.half_width=6", "filter.inflation=1.05", f"balance={balance}"]
    scores = []
    with TemporaryDirectory() as folder:
        for _ in range(CYCLES):
            members = analysed(members, truth, [*keys, "observations.outliers=keep"], Path(folder), rng, bent)
            both = advance(np.concatenate([truth, members]), 3)
            truth, members = both[:1], both[1:]
            errors = (members.mean(axis=0) - truth[0])[0], (rates(members) - rates(truth))[:, 0]
            scores.append([np.sqrt(np.mean(each[..., SEA[0]] ** 2)) for each in errors])
    return np.mean(scores[CYCLES // 2 :], axis=0)


def main():
    bent = "--bent" in sys.argv
    table = [["Seed", "balance", "Surface pressure", "Its rate"]]
    for seed in [int(each) for each in sys.argv[1:] if each.isdigit()] or range(3):
        rng = np.random.default_rng(seed)
        states = advance(eddies(1, rng) + 0.3 * eddies(1 + MEMBERS, rng), 30, damping=0.7)
        for balance in ("none", "learned"):
            table.append(
                [str(seed), balance, *(f"{each:.4f}" for each in cycled(states, seed, balance, bent))]
            )
    print(markdown(table))


if __name__ == "__main__":
    main()
