"""Values at the nodes, in panels that share one colour scale."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.presentation.canvas import WIDTH, colour_scale, frame, label, legend
from dynsc_hpc.presentation.shown_data import Channel, evenly
from dynsc_hpc.presentation.views import OBLIQUE, TURNED, LineView, PictureView
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.stored_domain import read_domain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINE_TIMES, _MOST_LINE_NODES = 300, 1000
_MORE_THAN_FACES = 64  # of any element
_ARROW_POINTS = 34
_FEW_NODES = 10


class Panel(NamedTuple):
    title: str
    read: Callable[[int, slice], Floats]
    """The values at a saved time and some nodes."""
    per_element: bool = False

    @classmethod
    def of(cls, title: str, dataset: Any, channel: Channel, *between: int) -> Panel:
        """From a dataset (times, *between, nodes or elements, components)."""
        return cls(title, lambda index, nodes: channel.of(dataset[(index, *between, nodes)]), channel.per_element)

    def at_pixels(self, picture: PictureView, index: int) -> Floats:
        return picture.at_pixels(self.read(index, slice(None)), self.per_element)


@dataclass(frozen=True, eq=False)
class Maps:
    """Maps of one mesh: over space and time for a line, and otherwise at a few times."""

    view: LineView | PictureView
    times: Floats
    ready: Ints
    """The saved times that hold values."""

    def draw(self, panels: Sequence[Panel], scale: str, kind: str = "linear", moments: int = 4) -> Figure:
        """`scale` labels the colour bar, and `kind` is as for `colour_scale`."""
        from matplotlib.cm import ScalarMappable

        if isinstance(self.view, LineView):
            figure, norm, colours = self._space_time(self.view, panels, kind)
        else:
            figure, norm, colours = self._moments(self.view, panels, kind, moments)
        inches, end = figure.get_figheight(), "min" if norm.clip else "neither"
        bar = figure.colorbar(ScalarMappable(norm, colours), ax=figure.axes, aspect=7 * inches, pad=0.02, extend=end)
        bar.set_label(textwrap.fill(scale, int(9 * inches)))
        if end == "neither":
            bar.ax.ticklabel_format(axis="y", scilimits=(-3, 5))
        return figure

    def _space_time(self, line: LineView, panels: Sequence[Panel], kind: str) -> tuple[Figure, Any, Any]:
        indices, nodes = (
            evenly(self.ready, _MOST_LINE_TIMES),
            slice(0, None, -(-len(line.positions) // _MOST_LINE_NODES)),
        )
        positions, order = np.unique(line.positions[nodes], return_index=True)
        tables = [np.array([panel.read(index, nodes)[order] for index in indices]) for panel in panels]
        norm, colours = colour_scale(tables, kind)
        figure, axes = frame(len(panels), min(len(panels), 2), 2.4, sharex=True, sharey=True)
        for each, panel, table in zip(axes, panels, tables, strict=True):
            each.pcolormesh(_edges(self.times[indices]), _edges(positions), table.T, norm=norm, cmap=colours)
            each.set_title(panel.title, fontsize="medium")
            each.set(xlabel="time", ylabel=line.name)
            each.label_outer()
        return figure, norm, colours

    def _moments(
        self, picture: PictureView, panels: Sequence[Panel], kind: str, moments: int
    ) -> tuple[Figure, Any, Any]:
        later = evenly(self.ready, moments + 1)
        indices = later[1:] if len(later) > 1 else later  # the start is mostly known, and the same for all samples
        tables = [np.array([panel.at_pixels(picture, index) for index in indices]) for panel in panels]
        norm, colours = colour_scale(tables, kind)
        count = len(panels) * len(indices)
        compared = len(panels) > 1 and len(indices) > 1
        columns = len(panels) if compared else min(count, 2 if picture.aspect < 0.7 else 4)
        height = np.clip((WIDTH - 1.6) / columns * picture.aspect + 0.4, 1.0, 3.6)
        figure, axes = frame(count, columns, max(height, 2.2 * columns / count), sharex=True, sharey=True)
        for place, each in enumerate(axes):
            row, column = divmod(place, len(panels))
            picture.show(each, tables[column][row], norm, colours)
            parts = (panels[column].title, f"t = {self.times[indices[row]]:.4g}")
            each.set_title(", ".join(filter(None, parts)), fontsize="small" if columns > 2 else "medium")
            if picture.axes:
                each.set(xlabel=picture.axes[0], ylabel=picture.axes[1])
                each.label_outer()
        return figure, norm, colours


def _edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return centres[0] + np.array([0, abs(centres[0]) or 1.0])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def draw_setup(result: Result, picture: PictureView) -> Figure:
    """The blocks, side sets and node sets of a solid."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, NoNorm

    mesh = read_domain(result.file).mesh
    assert mesh is not None and picture.faces is not None
    figure, (axes,) = frame(1, 1, min(WIDTH * picture.aspect + 0.4, 4.5))
    pale, strong = colormaps["Pastel2"], colormaps["tab10"]
    paints = mesh.element_block[picture.owners] % pale.N
    for index, (number, name) in enumerate(list(zip(mesh.block_ids, mesh.block_names, strict=True))[: pale.N]):
        axes.plot([], [], "s", markersize=10, color=pale(index), label=label(f"block {number} {name}"))

    # A set of most nodes, such as one of all, would hide the others.
    node_sets = {k: nodes for k, nodes in mesh.node_sets.items() if 0 < 2 * len(nodes) <= len(mesh.coordinates)}
    sets = [(f"side set {k} {mesh.side_set_names.get(k, '')}", sides) for k, sides in mesh.side_sets.items()]
    sets = sets[: max(strong.N // 2, strong.N - len(node_sets))]
    sets += [(f"node set {k} {mesh.node_set_names.get(k, '')}", nodes) for k, nodes in node_sets.items()]
    shown_sides = picture.owners * _MORE_THAN_FACES + picture.faces
    for index, (name, members) in enumerate(sets[: strong.N]):
        if members.ndim == 2:
            if (inside := np.isin(shown_sides, members @ (_MORE_THAN_FACES, 1)))[picture.seen].any():
                paints[inside] = pale.N + index
                axes.plot([], [], "s", markersize=10, color=strong(index), label=label(name))
                continue
            members = mesh.nodes_of_sides(members)  # faces that are seen edge on
        places = picture.flat[:, evenly(members, 2000)].reshape(-1, 2)
        size = 6 if len(members) > _FEW_NODES else 14
        axes.plot(*places.T, ".", markersize=size, color=strong(index), mec="white", mew=0.4, label=label(name))
    colours = ListedColormap([*pale(range(pale.N)), *strong(range(strong.N))])
    picture.show(axes, paints[picture.seen], NoNorm(), colours)
    if picture.axes:
        axes.set(xlabel=picture.axes[0], ylabel=picture.axes[1])
    else:
        _draw_directions(axes)
    legend(figure, axes)
    return figure


def _draw_directions(axes: Any) -> None:
    """Arrows along x, y and z, beside each of the two oblique views."""
    from matplotlib.transforms import offset_copy

    for corner, shift, turn in ((0, -_ARROW_POINTS, 1), (1, _ARROW_POINTS, TURNED[:2])):
        for name, direction in zip("xyz", OBLIQUE.T[:, :2] * turn, strict=True):
            foot = offset_copy(axes.transAxes, axes.figure, 1.5 * shift, _ARROW_POINTS, "points")
            arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0}
            tip = tuple(_ARROW_POINTS * direction)
            axes.annotate(name, (corner, 0), tip, foot, "offset points", arrow, False, ha="center", va="center")
