"""A flat picture of any mesh or graph. It is made once, and each map only looks up its pixels' values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.storage.result import Result

_PIXELS = 700
_FACES = np.array([(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)])
"""Of a hexahedron, anticlockwise from outside."""
_OBLIQUE = np.array([(0.8, 0.6, 0.0), (-0.3, 0.4, 0.75**0.5), (0.27**0.5, -(0.48**0.5), 0.5)])
"""Right, up, and toward the eye."""


@dataclass(frozen=True, eq=False)
class LineView:
    """Nodes along one axis, which leaves the other axis of a map to time."""

    positions: Floats
    name: str


@dataclass(frozen=True, eq=False)
class PictureView:
    cells: Ints
    """(cells, corners): the nodes of each face, or each node by itself."""
    owners: Ints
    """(cells,): the element of each face, or the node."""
    pixels: Ints
    """(rows, columns), from the bottom: the cell that is seen there, or -1."""
    creases: Flags
    """The pixels on an edge of the body."""
    extent: tuple[float, float, float, float]
    flat: Floats
    """(sides, nodes, 2): where the nodes fall, as seen from each side. NaN where a face is turned away."""
    axes: str
    """The names of the two axes that it shows, or nothing for an oblique view."""

    @property
    def aspect(self) -> float:
        return self.pixels.shape[0] / self.pixels.shape[1]

    def show(self, axes: Any, values: Floats, norm: Any, colours: Any) -> None:
        """Draw a value for each cell."""
        image = colours(norm(np.ma.masked_invalid(values)), bytes=True)[self.pixels]
        image[self.pixels < 0] = 255
        image[self.creases, :3] = 70
        axes.imshow(image, origin="lower", extent=self.extent)
        axes.set_frame_on(False)
        axes.tick_params(labelsize="small")
        if not self.axes:
            axes.set(xticks=[], yticks=[])


def view_of(result: Result) -> LineView | PictureView | None:
    """None for an ODE."""
    stored = result["mesh/coordinates"][()]
    if len(stored) == 1:
        return None
    points = np.pad(stored, ((0, 0), (0, 3 - stored.shape[1])))
    sizes = np.ptp(points, axis=0)
    thin, middle, long = np.argsort(sizes, kind="stable")
    solid = "mesh/elements" in result
    if not solid and sizes[middle] <= 1e-9 * sizes[long]:
        return (
            LineView(points[:, long], "xyz"[long])
            if sizes[long]
            else LineView(np.arange(len(points), dtype=float), "node")
        )
    if sizes[thin] > (0.1 if solid else 1e-9) * sizes[middle]:
        sides, axes = _from_two_corners(points), ""
    else:
        right, up = np.eye(3)[sorted((middle, long))]
        sides, axes = (points @ np.array([right, up, np.cross(right, up)]).T)[None], "xyz".replace("xyz"[thin], "")
    if solid:
        return _surface(sides, *outer_faces(result["mesh/elements"][()]), axes)
    return _nearest(sides[0, :, :2], axes) if axes else _cloud(sides)


def outer_faces(elements: Ints) -> tuple[Ints, Ints]:
    """The faces that belong to one hexahedron only, (faces, 4), and that hexahedron."""
    # A sum of random numbers names a set of nodes, and sorts far faster than rows do.
    marks = np.random.default_rng(0).integers(0, 2**64, elements.max() + 1, np.uint64)[elements]
    names = np.stack([marks[:, face].sum(axis=1) for face in _FACES], axis=1)
    _, first, counts = np.unique(names, return_index=True, return_counts=True)
    element, side = np.divmod(first[counts == 1], len(_FACES))
    return elements[element[:, None], _FACES[side]], element


def _from_two_corners(points: Floats) -> Floats:
    """(2, nodes, 3): right, up and depth, from a corner and from the opposite one, side by side."""
    front = (points - points.mean(axis=0)) @ _OBLIQUE.T
    back = front * (-1, 1, -1)
    back[:, 0] += front[:, 0].max() - back[:, 0].min() + 0.08 * np.ptp(front[:, 0])
    return np.stack([front, back])


def _window(flat: Floats) -> tuple[tuple[float, float, float, float], int, int]:
    """The extent, rows and columns of a picture of the points (..., 2)."""
    low, high = flat.reshape(-1, 2).min(axis=0), flat.reshape(-1, 2).max(axis=0)
    margin = 0.01 * (high - low).max()
    low, high = low - margin, high + margin
    columns, rows = np.ceil(_PIXELS * (high - low) / (high - low).max()).astype(int)
    return (low[0], high[0], low[1], high[1]), rows, columns


def _paint(quads: Floats) -> tuple[Ints, tuple[float, float, float, float]]:
    """Which of the `quads` (count, 4, 3) is in front at each pixel, found by painting each with its number."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure

    extent, rows, columns = _window(quads[..., :2])
    order = np.argsort(quads[..., 2].mean(axis=1))
    paints = ((order[:, None] + 1) >> (0, 8, 16)) % 256 / 255
    canvas = FigureCanvasAgg(Figure(figsize=(columns / 64, rows / 64), dpi=64, facecolor="black"))
    axes = canvas.figure.add_axes((0, 0, 1, 1), xlim=extent[:2], ylim=extent[2:])
    axes.set_axis_off()
    painted = PolyCollection(quads[order, :, :2], facecolors=paints, linewidths=0, antialiaseds=False)  # type: ignore[arg-type]
    axes.add_collection(painted, autolim=False)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3] @ (1, 1 << 8, 1 << 16) - 1, extent


def _surface(sides: Floats, faces: Ints, owners: Ints, axes: str) -> PictureView:
    quads = sides[:, faces].reshape(-1, 4, 3)
    normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
    facing = np.flatnonzero(normals[:, 2] > 0)
    pixels, extent = _paint(quads[facing])
    units = normals[facing] / np.linalg.norm(normals[facing], axis=1, keepdims=True)
    seen = np.where(pixels[..., None] < 0, (0, 0, -1), units[pixels])
    # Shading would falsify the colours, so lines show the shape.
    creases = np.logical_or(*((seen * np.roll(seen, 1, axis)).sum(axis=2) < 0.8 for axis in (0, 1)))
    side, face = np.divmod(facing, len(faces))
    flat, corners = np.full_like(sides[..., :2], np.nan), (side[:, None], faces[face])
    flat[corners] = sides[..., :2][corners]
    return PictureView(faces[face], owners[face], pixels, creases, extent, sides[..., :2] if axes else flat, axes)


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
