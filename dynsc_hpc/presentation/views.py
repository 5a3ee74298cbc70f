"""A flat picture of any mesh or graph. It is made once, and each map only looks up its pixels' values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.surface import outer_sides
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.stored_domain import read_domain

_PIXELS = 700
OBLIQUE = np.array([(0.8, 0.6, 0.0), (-0.3, 0.4, 0.75**0.5), (0.27**0.5, -(0.48**0.5), 0.5)])
"""Right, up, and toward the eye."""
TURNED = np.array([-1, 1, -1])
"""What turns a view into the one from the opposite corner."""
_CREASE_COSINE = 0.8
_STEP_PIXELS = 6  # a change in depth between two pixels, in their widths, beyond what their slopes explain


@dataclass(frozen=True, eq=False)
class LineView:
    """Nodes along one axis, which leaves the other axis of a map to time."""

    positions: Floats
    name: str


@dataclass(frozen=True, eq=False)
class PictureView:
    cells: Ints
    """(cells, corners): the nodes of each triangle of a solid's surface, or each node by itself."""
    owners: Ints
    """(cells,): the element of each triangle, or the node."""
    pixels: Ints
    """(rows, columns), from the bottom: the cell that is seen there, or -1."""
    creases: Flags
    """The pixels on an edge of the body."""
    extent: tuple[float, float, float, float]
    flat: Floats
    """(sides, nodes, 2): where the nodes fall, as seen from each side. NaN where a node is hidden."""
    axes: str
    """The names of the two axes that it shows, or nothing for an oblique view."""
    weights: Floats | None = None
    """(pixels that show a cell, corners): the share of each corner of that cell. None if a cell is one node."""
    faces: Ints | None = None
    """(cells,): which face of its element each triangle lies in."""

    @property
    def aspect(self) -> float:
        return self.pixels.shape[0] / self.pixels.shape[1]

    @cached_property
    def seen(self) -> Ints:
        """The cell at each pixel that shows one."""
        return self.pixels[self.pixels >= 0]

    def at_pixels(self, values: Floats, per_element: bool = False) -> Floats:
        """Values at the nodes, interpolated to the pixels that show a cell, or else those of the elements."""
        if per_element or self.weights is None:
            return values[self.owners[self.seen]]
        with np.errstate(invalid="ignore"):
            return np.einsum("pc,pc->p", values[self.cells][self.seen], self.weights)

    def show(self, axes: Any, values: Floats | Ints, norm: Any, colours: Any) -> None:
        """Draw a value for each pixel that shows a cell."""
        image = np.full((*self.pixels.shape, 4), 255, np.uint8)
        image[self.pixels >= 0] = colours(norm(np.ma.masked_invalid(values)), bytes=True)
        image[self.creases, :3] = 70
        axes.imshow(image, origin="lower", extent=self.extent)
        axes.set_frame_on(False)
        axes.tick_params(labelsize="small")
        if not self.axes:
            axes.set(xticks=[], yticks=[])


def view_of(result: Result) -> LineView | PictureView | None:
    """None for an ODE."""
    domain = read_domain(result.file)
    return solid_view(domain.mesh) if domain.mesh else graph_view(domain.coordinates)


def graph_view(coordinates: Floats) -> LineView | PictureView | None:
    if len(coordinates) == 1:
        return None
    points = np.pad(coordinates, ((0, 0), (0, 3 - coordinates.shape[1])))
    sizes = np.ptp(points, axis=0)
    _, middle, long = np.argsort(sizes, kind="stable")
    if not sizes[long]:
        return LineView(np.arange(len(points), dtype=float), "node")
    if sizes[middle] <= 1e-9 * sizes[long]:
        return LineView(points[:, long], "xyz"[long])
    sides, axes = _project(points, thinness=1e-9)
    return _nearest(sides[0, :, :2], axes) if axes else _cloud(sides)


def solid_view(mesh: Mesh, displacement: Floats | None = None) -> PictureView:
    """The outer surface. A plate is seen from its face, unless it is displaced."""
    cells, sides = [], []
    for shape, chosen, nodes in mesh.faces(outer_sides(mesh)):
        cells.append(nodes[:, shape.triangles].reshape(-1, 3))
        sides.append(np.repeat(chosen, len(shape.triangles), axis=0))
    if displacement is None:
        views, axes = _project(mesh.coordinates, thinness=0.1)
    else:
        views, axes = _from_two_corners(mesh.coordinates + displacement), ""
    return _surface(views, np.concatenate(cells), np.concatenate(sides), axes)


def _project(points: Floats, thinness: float) -> tuple[Floats, str]:
    """The points as seen from each side, and the axes shown. A body that is so thin is seen along its thin axis."""
    sizes = np.ptp(points, axis=0)
    thin, middle, long = np.argsort(sizes, kind="stable")
    if sizes[thin] > thinness * sizes[middle]:
        return _from_two_corners(points), ""
    right, up = np.eye(3)[sorted((middle, long))]
    return (points @ np.array([right, up, np.cross(right, up)]).T)[None], "xyz".replace("xyz"[thin], "")


def _from_two_corners(points: Floats) -> Floats:
    """(2, nodes, 3): right, up and depth, from a corner and from the opposite one, side by side."""
    front = (points - points.mean(axis=0)) @ OBLIQUE.T
    back = front * TURNED
    back[:, 0] += front[:, 0].max() - back[:, 0].min() + 0.2 * np.ptp(front[:, :2], axis=0).max()
    return np.stack([front, back])


def _window(flat: Floats) -> tuple[tuple[float, float, float, float], int, int]:
    """The extent, rows and columns of a picture of the points (..., 2)."""
    low, high = flat.reshape(-1, 2).min(axis=0), flat.reshape(-1, 2).max(axis=0)
    margin = 0.01 * (high - low).max()
    low, high = low - margin, high + margin
    columns, rows = np.ceil(_PIXELS * (high - low) / (high - low).max()).astype(int)
    return (low[0], high[0], low[1], high[1]), rows, columns


def _paint(polygons: Floats) -> tuple[Ints, tuple[float, float, float, float]]:
    """Which of the `polygons` (count, corners, 3) is in front at each pixel, found by painting each with its number."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    extent, rows, columns = _window(polygons[..., :2])
    order = np.argsort(polygons[..., 2].mean(axis=1))
    paints = ((order[:, None] + 1) >> (0, 8, 16)) % 256 / 255
    canvas = FigureCanvasAgg(Figure(figsize=(columns / 64, rows / 64), dpi=64, facecolor="black"))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=extent[:2], ylim=extent[2:])
    axes.set_axis_off()
    painted = PolyCollection(polygons[order, :, :2], facecolors=paints, linewidths=0, antialiaseds=False)  # type: ignore[arg-type]
    axes.add_collection(painted, autolim=False)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3] @ (1, 1 << 8, 1 << 16) - 1, extent


def _surface(views: Floats, cells: Ints, sides: Ints, axes: str) -> PictureView:
    """`views` is (sides, nodes, 3), `cells` are triangles, and `sides` has the element and the face of each."""
    triangles = views[:, cells].reshape(-1, 3, 3)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    facing = np.flatnonzero(normals[:, 2] > 1e-9 * np.linalg.norm(normals, axis=1))
    triangles, normals = triangles[facing], normals[facing]
    pixels, extent = _paint(triangles)
    covered = pixels >= 0
    low, size = np.array(extent[::2]), np.diff(extent)[::2] / pixels.shape[::-1]
    corners = triangles[pixels[covered]]
    weights = _barycentric(corners[..., :2], low + (np.argwhere(covered)[:, ::-1] + 0.5) * size)
    depth = np.full(pixels.shape, np.nan)
    depth[covered] = (weights * corners[..., 2]).sum(axis=1) / size.max()

    # Shading would falsify the colours, so lines show the shape: where the surface folds, and where it steps back.
    units = np.where(covered[..., None], (normals / np.linalg.norm(normals, axis=1)[:, None])[pixels], (0, 0, -1))
    reach = _STEP_PIXELS + 2 / np.abs(units[..., 2])
    creases = np.zeros(pixels.shape, bool)
    for axis in (0, 1):
        creases |= (units * np.roll(units, 1, axis)).sum(axis=2) < _CREASE_COSINE
        creases |= np.abs(depth - np.roll(depth, 1, axis)) > np.maximum(reach, np.roll(reach, 1, axis))

    view, cell = np.divmod(facing, len(cells))
    flat = views[..., :2]
    if not axes:
        turned_to_us = np.zeros(views.shape[:2], bool)
        turned_to_us[view[:, None], cells[cell]] = True
        column, row = np.clip((flat - low) // size, 0, np.array(pixels.shape[::-1]) - 1).astype(int).transpose(2, 0, 1)
        behind = depth[row, column] - views[..., 2] / size.max() > reach[row, column]
        flat = np.where((turned_to_us & ~behind)[..., None], flat, np.nan)
    return PictureView(cells[cell], sides[cell, 0], pixels, creases, extent, flat, axes, weights, sides[cell, 1])


def _barycentric(corners: Floats, points: Floats) -> Floats:
    """The shares of the `corners` (count, 3, 2) in `points` (count, 2). A point just outside is moved inside."""
    offsets = corners - points[:, None]
    one, other = np.roll(offsets, -1, axis=1), np.roll(offsets, -2, axis=1)
    areas = np.maximum(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0], np.finfo(float).tiny)
    return areas / areas.sum(axis=1, keepdims=True)


def _nearest(points: Floats, axes: str) -> PictureView:
    """Each pixel shows its nearest node, unless it lies in a hole."""
    from scipy.spatial import KDTree

    extent, rows, columns = _window(points)
    tree = KDTree(points, balanced_tree=False)
    centres = np.stack(np.meshgrid(np.linspace(*extent[:2], columns), np.linspace(*extent[2:], rows)), axis=2)
    distances, nearest = tree.query(centres)
    nodes, pixels = np.unique(nearest.ravel(), return_inverse=True)
    reach = 0.75 * tree.query(points[nodes], k=[min(5, len(points))])[0][:, 0]
    pixels = np.where(distances.ravel() <= reach[pixels], pixels, -1).reshape(rows, columns)
    return PictureView(nodes[:, None], nodes, pixels, np.zeros(pixels.shape, bool), extent, points[None], axes)


def _cloud(sides: Floats) -> PictureView:
    """A small square for each node of a graph in three dimensions, or for a random few of a large one."""
    nodes = np.random.default_rng(0).permutation(sides.shape[1])[:50_000]
    half = 0.22 * np.ptp(sides[0], axis=0).mean() / len(nodes) ** (1 / 3)
    square = half * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)])
    pixels, extent = _paint(sides[:, nodes].reshape(-1, 1, 3) + square)
    nodes = np.tile(nodes, 2)
    return PictureView(nodes[:, None], nodes, pixels, np.zeros(pixels.shape, bool), extent, sides[..., :2], "")
