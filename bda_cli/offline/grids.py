"""Horizontal grids, and interpolation on them that is exact for a linear field.

A point is (y, x), which on a sphere is (latitude, longitude) in degrees. A line has y = 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.observations.interpolation import Grid, Stencil, stencil

EARTH = 6371.0  # km
_SINGLE = 2.0**-22  # of a coordinate: a point on the edge may miss by two roundings in single precision
_ALIKE = 1.5  # a gap of at most this many cells closes a grid round the globe, or over a pole
_POLAR = 30.0  # degrees of longitude within one cell, from which it is no longer flat in those
_CANDIDATES = 12, 200  # nearest cells that are tried for a point: at first, and for one that is in none
_LONG_EDGE = 4.0  # times the spacing of its nodes: a triangle of our own making that spans land
_POINTS = 20_000  # that are located at a time


@dataclass(frozen=True, eq=False)
class HorizontalGrid:
    """Cells in rows and columns, whose coordinates broadcast to that shape."""

    kind = ""

    y: Array
    x: Array
    spherical: bool
    periods: tuple[float, float] = (np.inf, np.inf)  # of y and x

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.y.shape, self.x.shape)

    @property
    def goes_round(self) -> tuple[bool, bool]:
        """Whether the first row follows the last, and likewise the columns."""
        return bool(np.isfinite(self.periods[0])), bool(np.isfinite(self.periods[1]))

    def points(self, rows: slice) -> Array:
        """Of the cells of these rows, as (cell, 2)."""
        return np.stack(
            [np.broadcast_to(each, self.shape)[rows].ravel() for each in (self.y, self.x)], axis=1
        )

    def stencil(self, points: Array) -> Stencil:
        """For points (point, 2). The weights of one outside the grid are all 0."""
        raise NotImplementedError

    def angles(self, cells: Indices) -> Array:
        """From east to the direction of the rows, at these cells, in radians."""
        return np.zeros(cells.shape)


@dataclass(frozen=True, eq=False)
class Rectilinear(HorizontalGrid):
    """y is a column, and x a row. On a line, x is the column."""

    kind = "rectilinear"

    @property
    def goes_round(self) -> tuple[bool, bool]:
        return super().goes_round if self.x.shape[0] == 1 else (super().goes_round[1], False)

    def stencil(self, points: Array) -> Stencil:
        y = self.y.ravel()
        x = self.x.ravel()
        north, east = points.T.copy()
        if self.spherical:
            east -= 360 * np.rint((east - (x.min() + x.max()) / 2) / 360)
        grid = Grid((y, x), self.periods, 0)
        places = np.column_stack([_onto_the_edge(y, north), _onto_the_edge(x, east)])
        found = stencil([grid], np.zeros(len(points), np.int64), places)
        if self.spherical and np.isfinite(self.periods[1]) and len(y) > 1:
            for pole in (-90, 90):
                self._over_the_pole(grid, pole, places, found)
        return found

    def _over_the_pole(self, grid: Grid, pole: float, places: Array, found: Stencil) -> None:
        """Fill in the points beyond the last row, from that row on their own side and on the far side."""
        last, before = sorted(grid.axes[0].tolist(), key=lambda latitude: abs(pole - latitude))[:2]
        gap = abs(pole - last)
        beyond = np.flatnonzero(np.abs(pole - places[:, 0]) < gap)
        beyond = beyond[np.abs(places[beyond, 0]) <= 90]
        if gap > _ALIKE * abs(last - before) or not len(beyond):
            return
        row = Grid(
            grid.axes[1:], grid.periods[1:], int(np.abs(grid.axes[0] - last).argmin()) * len(grid.axes[1])
        )
        far_share = np.abs(places[beyond, :1] - last) / (2 * gap)
        near, far = (stencil([row], 0 * beyond, places[beyond, 1:] + turn) for turn in (0, 180))
        found.columns[beyond] = np.hstack([near.columns, far.columns])
        found.weights[beyond] = np.hstack([(1 - far_share) * near.weights, far_share * far.weights])


def longitude_period(longitudes: Array) -> float:
    """They go round if the gap from the last to the first is like the others."""
    closes = len(longitudes) > 1 and 360 - np.ptp(longitudes) < _ALIKE * np.abs(np.diff(longitudes)).max()
    return 360.0 if closes else np.inf


def _onto_the_edge(axis: Array, x: Array) -> Array:
    inside = x.clip(axis.min(), axis.max())
    return np.where(np.abs(x - inside) <= _SINGLE * np.abs(axis).max(), inside, x)


@dataclass(frozen=True, eq=False)
class _Cells(HorizontalGrid):
    """A grid on which the cell around a point must be searched for."""

    @cached_property
    def _corners(self) -> Indices:
        """(cell, corner)"""
        raise NotImplementedError

    def _weights(self, offsets: Array) -> Array:
        """Of the corners (…, corner, 2) that lie at these offsets from a point. One below 0 means outside."""
        raise NotImplementedError

    @cached_property
    def _nodes(self) -> Array:
        return self.points(slice(None))

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        nodes = embedded(self._nodes, self.spherical)
        centres = sum(nodes[corner] for corner in self._corners.T) / self._corners.shape[1]
        return KDTree(np.nan_to_num(centres, nan=1e30), balanced_tree=False)

    def stencil(self, points: Array) -> Stencil:
        shape = len(points), self._corners.shape[1]
        found = Stencil(np.zeros(shape, np.int64), np.zeros(shape))
        for count in _CANDIDATES:
            lacking = np.flatnonzero(~found.weights.any(axis=1) & np.isfinite(points).all(axis=1))
            size = _POINTS * _CANDIDATES[0] // count
            for first in range(0, len(lacking), size):
                part = lacking[first : first + size]
                found.columns[part], found.weights[part] = self._located(points[part], count)
        return found

    def _located(self, points: Array, count: int) -> tuple[Indices, Array]:
        nearest = np.arange(1, min(count, len(self._corners)) + 1)
        corners = self._corners[self._tree.query(embedded(points, self.spherical), nearest)[1]]
        offsets = self._offsets(points[:, None, None], self._nodes[corners])
        weights = np.nan_to_num(self._weights(offsets), nan=-np.inf)
        best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
        weights = weights[best].clip(0, 1)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        miss = np.abs(np.einsum("pc,pca->pa", weights, offsets[best])).max(axis=1)
        size = np.abs(offsets[best]).max(axis=(1, 2))
        inside = miss <= _SINGLE * np.nanmax(np.abs(self._nodes)) + 1e-9 * size
        return corners[best], np.where(inside[:, None], weights, 0)

    def _offsets(self, points: Array, corners: Array) -> Array:
        """From each point to the corners of cells, in degrees. Near a pole they lie in its tangent plane."""
        offsets = corners - points
        if not self.spherical:
            return offsets
        offsets[..., 1] = (offsets[..., 1] + 180) % 360 - 180
        polar = np.ptp(offsets[..., 1], axis=-1) > _POLAR
        north = np.radians(np.broadcast_to(points[..., 0], offsets.shape[:-1])[polar])
        latitude = np.radians(corners[polar][..., 0])
        east = np.radians(offsets[polar][..., 1])
        towards = np.sin(north) * np.sin(latitude) + np.cos(north) * np.cos(latitude) * np.cos(east)
        y = np.cos(north) * np.sin(latitude) - np.sin(north) * np.cos(latitude) * np.cos(east)
        x = np.cos(latitude) * np.sin(east)
        offsets[polar] = np.degrees(
            np.stack([y, x], axis=-1) / np.where(towards > 0, towards, np.nan)[..., None]
        )
        return offsets


@dataclass(frozen=True, eq=False)
class Curvilinear(_Cells):
    kind = "curvilinear"

    @property
    def goes_round(self) -> tuple[bool, bool]:
        """The columns do if the last lies next to the first in every row."""
        edge = self._nodes.reshape(*self.shape, 2)[:, [0, 1, -2, -1]]
        first, second, before, last = np.moveaxis(embedded(edge, self.spherical), 1, 0)
        gap = np.linalg.norm(last - first, axis=1)
        cell = np.maximum(np.linalg.norm(second - first, axis=1), np.linalg.norm(last - before, axis=1))
        return False, bool(self.shape[1] > 3 and (gap <= _ALIKE * cell + 1e-6).all())

    @cached_property
    def _corners(self) -> Indices:
        cells = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape)
        if self.goes_round[1]:
            cells = np.hstack([cells, cells[:, :1]])
        return np.stack([cells[:-1, :-1], cells[:-1, 1:], cells[1:, :-1], cells[1:, 1:]], axis=-1).reshape(
            -1, 4
        )

    def _weights(self, offsets: Array) -> Array:
        """Bilinear ones, by Newton's method for the point's place (s, t) within the cell."""
        origin, right, above, far = np.moveaxis(offsets, -2, 0)
        along = right - origin
        across = above - origin
        twist = far - right - above + origin
        s = t = np.full((*origin.shape[:-1], 1), 0.5)
        for _ in range(6):
            miss = origin + s * along + t * across + s * t * twist
            by_s = along + t * twist
            by_t = across + s * twist
            determinant = _cross(by_s, by_t)
            s = s - (_cross(miss, by_t) / determinant)[..., None]
            t = t - (_cross(by_s, miss) / determinant)[..., None]
        return np.concatenate([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t], axis=-1)

    def angles(self, cells: Indices) -> Array:
        """The mean of what the rows and the columns say, which is the same on an orthogonal grid."""
        rows, columns = np.unravel_index(cells, self.shape)
        nodes = self._nodes.reshape(*self.shape, 2)

        def direction(down: int, right: int) -> Any:
            ends = [
                nodes[
                    (rows + side * down).clip(0, self.shape[0] - 1),
                    (columns + side * right).clip(0, self.shape[1] - 1),
                ]
                for side in (1, -1)
            ]
            step = ends[0] - ends[1]
            if self.spherical:
                step[..., 1] = ((step[..., 1] + 180) % 360 - 180) * np.cos(
                    np.radians(nodes[rows, columns, 0])
                )
            return np.exp(1j * np.arctan2(step[..., 0], step[..., 1]))

        along = direction(0, 1)
        across = direction(1, 0) / 1j
        return np.asarray(np.angle(along + np.where((along * across.conj()).real > 0, across, -across)))


@dataclass(frozen=True, eq=False)
class Unstructured(_Cells):
    """Each cell is a row of its own."""

    kind = "unstructured"

    triangles: Indices | None = None  # of its mesh, if the files have one

    @cached_property
    def _corners(self) -> Indices:
        """Without a mesh, Delaunay's triangles, less those that span a gap."""
        from scipy.spatial import ConvexHull, Delaunay, KDTree

        if self.triangles is not None:
            return self.triangles
        nodes = embedded(self._nodes, self.spherical)
        triangles = (ConvexHull(nodes) if self.spherical else Delaunay(nodes)).simplices
        spacing = KDTree(nodes).query(nodes, [4])[0][:, 0]
        edges = np.linalg.norm(nodes[triangles] - nodes[np.roll(triangles, 1, axis=1)], axis=2)
        return np.asarray(
            triangles[edges.max(axis=1) <= _LONG_EDGE * spacing[triangles].max(axis=1)], np.int64
        )

    def _weights(self, offsets: Array) -> Array:
        """Barycentric ones."""
        areas = _cross(np.roll(offsets, -1, axis=-2), np.roll(offsets, -2, axis=-2))
        return np.asarray(areas / areas.sum(axis=-1, keepdims=True))


def _cross(a: Array, b: Array) -> Array:
    return np.asarray(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])


def embedded(points: Array, spherical: bool) -> Array:
    """Points (…, 2) as those whose straight distances rise with the true ones. On a sphere they are in km."""
    if not spherical:
        return points
    north = np.radians(points[..., 0])
    east = np.radians(points[..., 1])
    directions = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(EARTH * np.stack(directions, axis=-1))


def middles(y: Array, x: Array, corners: Indices, spherical: bool) -> tuple[Array, Array]:
    """Of the cells (cell, corner) between nodes at these coordinates."""
    middle = embedded(np.stack([y, x], axis=-1), spherical)[corners].mean(axis=1)
    if not spherical:
        return middle[:, 0], middle[:, 1]
    latitude = np.arctan2(middle[:, 2], np.hypot(middle[:, 0], middle[:, 1]))
    return np.degrees(latitude), np.degrees(np.arctan2(middle[:, 1], middle[:, 0]))
