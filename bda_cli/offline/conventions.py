"""What the CF and UGRID conventions say about a variable's coordinates."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Indices
from bda_cli.offline.members import Members
from bda_cli.offline.netcdf import Variable

_PRESSURES = {"pa", "hpa", "kpa", "mb", "mbar", "millibar", "millibars", "bar", "pascal", "pascals"}
# The parametric vertical coordinates of CF's appendix D, by their terms. Of several, the first that fits.
_PARAMETRIC = {
    "atmosphere_ln_pressure_coordinate": ["p0*exp(-lev)"],
    "atmosphere_sigma_coordinate": ["ptop + sigma*(ps - ptop)", "sigma*ps"],
    "atmosphere_hybrid_sigma_pressure_coordinate": ["a*p0 + b*ps", "ap + b*ps"],
    "atmosphere_hybrid_height_coordinate": ["a + b*orog"],
    "atmosphere_sleve_coordinate": ["a*ztop + b1*zsurf1 + b2*zsurf2"],
    "ocean_sigma_coordinate": ["eta + sigma*(depth + eta)"],
    "ocean_s_coordinate": [
        "eta*(1 + s) + depth_c*s + (depth - depth_c)"
        "*((1 - b)*sinh(a*s)/sinh(a) + b*(tanh(a*(s + 0.5))/(2*tanh(0.5*a)) - 0.5))"
    ],
    "ocean_s_coordinate_g1": ["eta + (1 + eta/depth)*(depth_c*s + (depth - depth_c)*C)"],
    "ocean_s_coordinate_g2": ["eta + (eta + depth)*(depth_c*s + depth*C)/(depth_c + depth)"],
}


def axis_of(variable: Variable) -> str:
    """ "lon", "lat", "x", "y" or "z" for a coordinate that says so, and else ""."""
    unit = variable.text("units").lower()
    standard = variable.text("standard_name")
    name = variable.path.rpartition("/")[2].lower().partition("_")[0]
    for axis, word, direction in (("lon", "longitude", "east"), ("lat", "latitude", "north")):
        by_unit = re.fullmatch(f"degrees?[_ ]?({direction}|{direction[0]})", unit)
        by_name = standard == word or (name in (axis, word) and not standard)
        if by_unit or (by_name and (not unit or unit.startswith("deg"))):
            return axis
    if variable.text("positive") or standard in ("depth", "height", "altitude", "air_pressure", *_PARAMETRIC):
        return "z"
    if standard in ("projection_x_coordinate", "projection_y_coordinate"):
        return standard[len("projection_")]
    stated = variable.text("axis").lower()
    if stated in ("x", "y", "z"):
        return stated
    return "z" if is_pressure(variable) and variable.long == [variable.path.rpartition("/")[2]] else ""


def is_pressure(variable: Variable) -> bool:
    return variable.text("units").lower() in _PRESSURES


def coordinate_of(members: Members, dimension: str, beside: Variable) -> Variable | None:
    """The variable that holds the values of a dimension, if there is one."""
    found = members.find(dimension, beside)
    fits = found and found.kind != "S" and found.sizes == {dimension: beside.sizes[dimension]}
    return found if fits else None


def stated_coordinate(members: Members, variable: Variable, axis: str) -> Variable | None:
    """Of that axis: the one that the variable names, that of a dimension, or the only one to fit."""
    for candidates in _candidates(members, variable):
        found = [each for each in candidates if axis_of(each) == axis]
        if axis == "z":  # a height of 2 m says nothing about the levels of the others
            found = [each for each in found if each.long]
        if len(found) == 1:
            return found[0]
    return None


def _candidates(members: Members, variable: Variable) -> Iterator[list[Variable]]:
    named = [members.find(name.strip("/"), variable) for name in variable.text("coordinates").split()]
    yield [each for each in named if each]
    own = [coordinate_of(members, name, variable) for name in variable.sizes]
    yield [each for each in own if each]
    fitting = [
        each
        for each in members.variables.values()
        if each.long and each.sizes.items() <= variable.sizes.items() and axis_of(each) in ("lon", "lat")
    ]
    yield [each for each in fitting if each.file == variable.file]
    yield fitting


def parametric(coordinate: Variable) -> tuple[list[str], dict[str, str]]:
    """The formulas of a vertical coordinate, and the variable that each term stands for."""
    terms = dict(re.findall(r"(\w+):\s*(\S+)", coordinate.text("formula_terms")))
    return _PARAMETRIC.get(coordinate.text("standard_name"), []) if terms else [], terms


def auxiliaries(members: Members) -> set[str]:
    """The names of the variables that describe others, and so are no state."""
    names = set()
    for variable in members.variables.values():
        for name in f"{variable.text('coordinates')} {variable.text('bounds')}".split():
            found = members.find(name, variable)
            names.add(found.name if found else "")
        if variable.path.rpartition("/")[2] in (*variable.sizes, variable.time):
            names.add(variable.name)
    return names


class Mesh(NamedTuple):
    """The triangles of an unstructured grid."""

    faces: str  # the dimension
    nodes: str
    corners: Indices  # (face, corner)
    coordinates: list[Variable]  # of the nodes


def mesh_of(members: Members) -> Mesh | None:
    """That of a UGRID topology in the files, if it consists of triangles."""
    for topology in members.variables.values():
        corners = members.find(topology.text("face_node_connectivity"), topology)
        named = [members.find(name, topology) for name in topology.text("node_coordinates").split()]
        coordinates = [each for each in named if each]
        if topology.text("cf_role") != "mesh_topology" or not corners or len(coordinates) < 2:
            continue
        faces = topology.text("face_dimension") or next(iter(corners.sizes))
        nodes = members.whole(corners, sorted(corners.sizes, key=lambda name: name != faces))
        if nodes.shape[1] == 3 and np.isfinite(nodes).all():
            first = int(corners.attributes.get("start_index", 0))
            return Mesh(faces, coordinates[0].long[0], nodes.astype(np.int64) - first, coordinates)
    return None
