"""Small files in the layouts of WRF, ROMS, NEMO and FESOM, and where each of their values lies.

`PLACES` reads any such files by the models' own conventions, with nothing from bda.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import Delaunay


class Where(NamedTuple):
    """Of one variable at the last time. The arrays broadcast to its shape."""

    file: str
    lon: np.ndarray
    lat: np.ndarray
    z: np.ndarray
    wet: np.ndarray = np.array(True)


def turned(j, i, west=-91.0):
    """The longitude and latitude of a grid that is turned by 30°, at these rows and columns."""
    j, i = np.meshgrid(j, i, indexing="ij")
    return west + 0.3 * (i * 0.866 - j * 0.5) / np.cos(np.radians(26)), 25 + 0.3 * (i * 0.5 + j * 0.866)


def middle(values, axis):
    return (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2


def ends(values, axis):
    return middle(np.concatenate([values.take([0], axis), values, values.take([-1], axis)], axis), axis)


def wrf(folder):
    j, i = np.arange(7.0), np.arange(8.0)
    grids = {
        "": (["south_north", "west_east"], j, i),
        "_U": (["south_north", "west_east_stag"], j, np.arange(9) - 0.5),
        "_V": (["south_north_stag", "west_east"], np.arange(8) - 0.5, i),
    }
    variables = {"Times": ("Time", np.array([b"2005-08-28_00:00:00", b"2005-08-28_03:00:00"]))}
    for suffix, (names, rows, columns) in grids.items():
        moving = np.stack([turned(rows, columns, -95), turned(rows, columns)], axis=1).astype("f4")
        variables |= {
            name + suffix: (["Time", *names], each)
            for name, each in zip(["XLONG", "XLAT"], moving, strict=True)
        }
    terrain = 20 * j[:, None] + 10 * i
    levels = np.array([0, 300, 1000, 2200, 4000.0])[:, None, None]

    def add(name, level, suffix, values):
        names, rows, columns = grids[suffix]
        shape = (2, *[4 + ("stag" in level)] * bool(level), len(rows), len(columns))
        variables[name] = (["Time", *filter(None, [level]), *names], np.full(shape, values, "f4"))

    add("PHB", "bottom_top_stag", "", 9.81 * (terrain + levels))
    add("PH", "bottom_top_stag", "", levels / 10)
    add("HGT", "", "", terrain)
    for name, suffix, value in [("T", "", 5), ("P", "", 0), ("PB", "", 9e4), ("U", "_U", 3), ("V", "_V", 4)]:
        add(name, "bottom_top", suffix, value)
    add("PSFC", "", "", 1e3)
    xr.Dataset(variables).to_netcdf(folder / "wrfout.nc", format="NETCDF3_64BIT", unlimited_dims=["Time"])


def wrf_places(folder):
    file = xr.load_dataset(folder / "wrfout.nc", decode_cf=False).isel(Time=-1)
    z = middle((file.PH.values.astype(float) + file.PHB.values) / 9.81, 0)
    heights = {"T": ("", z), "U": ("_U", ends(z, 2)), "V": ("_V", ends(z, 1)), "PSFC": ("", file.HGT.values)}
    return {
        name: Where("wrfout.nc", file[f"XLONG{suffix}"].values, file[f"XLAT{suffix}"].values, own)
        for name, (suffix, own) in heights.items()
    }


def roms(folder):
    j, i = np.arange(7.0), np.arange(8.0)
    mask = np.ones((7, 8))
    mask[0, :2] = 0
    grids = {
        "rho": (j, i, mask),
        "u": (j, i[1:] - 0.5, middle(mask, 1) // 1),
        "v": (j[1:] - 0.5, i, middle(mask, 0) // 1),
    }
    s = np.array([-0.875, -0.625, -0.375, -0.125])
    variables = {"Vtransform": 2, "hc": 10.0, "Cs_r": ("s_rho", -(s**2))}
    for kind, (rows, columns, wet) in grids.items():
        names = [f"eta_{kind}", f"xi_{kind}"]
        lon, lat = turned(rows, columns)
        variables |= {f"lon_{kind}": (names, lon, {"units": "meters"}), f"lat_{kind}": (names, lat)}
        variables[f"mask_{kind}"] = names, wet
        variables[{"rho": "temp"}.get(kind, kind)] = (
            ["ocean_time", "s_rho", *names],
            np.ones((2, 4, *wet.shape)),
        )
    names = ["eta_rho", "xi_rho"]
    variables |= {"h": (names, 90 + 2 * j[:, None] + i), "angle": (names, np.full((7, 8), np.pi / 6))}
    variables["zeta"] = ["ocean_time", *names], np.full((2, 7, 8), 0.2)
    xr.Dataset(variables, {"s_rho": s, "ocean_time": [0.0, 3600]}).to_netcdf(folder / "ocean_his.nc")


def roms_places(folder):
    file = xr.load_dataset(folder / "ocean_his.nc", decode_times=False).isel(ocean_time=-1)
    s, C = (file[name].values[:, None, None] for name in ("s_rho", "Cs_r"))
    h, zeta, hc = file.h.values, file.zeta.values, float(file.hc)
    z = -(zeta + (zeta + h) * (hc * s + h * C) / (hc + h))
    if file.Vtransform == 1:
        z = -(zeta + (1 + zeta / h) * (hc * s + (h - hc) * C))
    depths = {"temp": ("rho", z), "u": ("u", middle(z, 2)), "v": ("v", middle(z, 1))}
    return {
        name: Where(
            "ocean_his.nc",
            *(file[f"{key}_{kind}"].values for key in ("lon", "lat")),
            own,
            file[f"mask_{kind}"].values > 0,
        )
        for name, (kind, own) in depths.items()
    }


def nemo(folder):
    j, i = np.arange(7.0), np.arange(8.0)
    depths = np.array([5, 16, 30, 50.0])
    wet = np.zeros((1, 4, 7, 8), "i1")
    wet[0, :3, 1:-1, 1:-1] = 1
    wet[0, 2, 1, 1:3] = 0
    masks = {"t": wet, "u": wet * np.roll(wet, -1, 3), "v": wet * np.roll(wet, -1, 2)}
    mesh = {"gdept_1d": (["time_counter", "nav_lev"], depths[None])}
    for kind, name in {"t": "toce", "u": "uoce", "v": "voce"}.items():
        lon, lat = turned(j + 0.5 * (kind == "v"), i + 0.5 * (kind == "u"))
        mesh |= {
            key + kind: (["time_counter", "y", "x"], each[None])
            for key, each in (("glam", lon), ("gphi", lat))
        }
        mesh[f"{kind}mask"] = ["time_counter", "nav_lev", "y", "x"], masks[kind]
        level = f"depth{kind}"
        coordinates = {level: (level, depths, {"positive": "down", "units": "m"})}
        values = ["time_counter", level, "y", "x"], masks[kind].astype("f4")
        xr.Dataset({name: values}, coordinates).to_netcdf(folder / f"GYRE_grid_{kind.upper()}.nc")
    xr.Dataset(mesh).to_netcdf(folder / "mesh_mask.nc")


def nemo_places(folder):
    mesh = xr.load_dataset(folder / "mesh_mask.nc", decode_times=False).squeeze()
    found = {}
    for kind, name in {"t": "toce", "u": "uoce", "v": "voce"}.items():
        file = f"GYRE_grid_{kind.upper()}.nc"
        z = xr.load_dataset(folder / file, decode_times=False)[f"depth{kind}"].values[:, None, None]
        lon, lat = (mesh[key + kind].values for key in ("glam", "gphi"))
        found[name] = Where(file, lon, lat, z, mesh[f"{kind}mask"].values > 0)
    return found


def fesom(folder):
    lon, lat = (each.ravel() for each in turned(np.arange(7.0), np.arange(8.0), west=179))
    lon = lon + 0.05 * np.sin(np.arange(56.0))
    faces = Delaunay(np.column_stack([lon, lat])).simplices
    levels = np.where(np.arange(56) < 10, 4, 5)
    edges = np.array([0, 10, 25, 50, 100.0])
    depth = "nz1", middle(edges, 0), {"positive": "down"}
    topology = {"cf_role": "mesh_topology", "node_coordinates": "lon lat", "face_dimension": "elem"}
    mesh = {
        "fesom_mesh": ((), 0, topology | {"face_node_connectivity": "face_nodes"}),
        "face_nodes": (["n3", "elem"], faces.T + 1, {"start_index": 1}),
        "lon": ("nod2", (lon + 180) % 360 - 180),
        "lat": ("nod2", lat),
        "nlevels_nod2D": ("nod2", levels),
        "zbar_n_bottom": ("nod2", -edges[levels - 1]),
    }
    xr.Dataset(mesh, {"nz1": depth}).to_netcdf(folder / "fesom.mesh.diag.nc")
    temp = ["time", "nz1", "nod2"], (np.arange(1, 5)[:, None] < levels)[None].astype(float)
    xr.Dataset({"temp": temp}, {"nz1": depth}).to_netcdf(folder / "temp.fesom.1948.nc")


def fesom_places(folder):
    mesh = xr.load_dataset(folder / "fesom.mesh.diag.nc")
    wet = np.arange(1, len(mesh.nz1) + 1)[:, None] < mesh.nlevels_nod2D.values
    return {
        "temp": Where("temp.fesom.1948.nc", mesh.lon.values, mesh.lat.values, mesh.nz1.values[:, None], wet)
    }


WRITERS = {"wrf": wrf, "roms": roms, "nemo": nemo, "fesom": fesom}
PLACES = {"wrf": wrf_places, "roms": roms_places, "nemo": nemo_places, "fesom": fesom_places}


def written(model):
    """A folder with one member's files."""
    Path(model).mkdir()
    WRITERS[model](Path(model))
    return Path(model)
