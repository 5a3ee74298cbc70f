"""Values at the nodes, in panels that share one colour scale."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.presentation.canvas import WIDTH, colour_scale, frame, label, legend
from dynsc_hpc.presentation.reading import Channel, evenly
from dynsc_hpc.presentation.views import LineView, PictureView
from dynsc_hpc.storage.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINE_TIMES, _MOST_LINE_NODES = 300, 1000


class Panel(NamedTuple):
    title: str
    read: Callable[[int, slice], Floats]
    """The values at a saved time and some nodes."""
    per_element: bool = False

    @classmethod
    def of(cls, title: str, dataset: Any, channel: Channel, *between: int) -> Panel:
        """From a dataset (times, *between, nodes or elements, components)."""
        return cls(title, lambda index, nodes: channel.of(dataset[(index, *between, nodes)]), channel.per_element)

    def on_cells(self, picture: PictureView, index: int) -> Floats:
        values = self.read(index, slice(None))
        return values[picture.owners] if self.per_element else values[picture.cells].mean(axis=1)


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
        tables = [np.array([panel.on_cells(picture, index) for index in indices]) for panel in panels]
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
    """The blocks and node sets of a solid."""
    from matplotlib import colormaps
    from matplotlib.colors import NoNorm

    figure, (axes,) = frame(1, 1, min(WIDTH * picture.aspect + 0.4, 4.5))
    colours = colormaps["Pastel1"]
    picture.show(axes, result["mesh/element_block"][()][picture.owners] % colours.N, NoNorm(), colours)
    for index, name in enumerate(result.lines("mesh/block_names")[: colours.N]):
        text = label(f"block {result['mesh/block_ids'][index]} {name}")
        axes.plot([], [], "s", markersize=10, color=colours(index), label=text)
    for number, nodes in list(result["mesh/node_sets"].items())[:8]:
        places = picture.flat[:, evenly(nodes[()], 2000)].reshape(-1, 2)
        axes.plot(*places.T, ".", markersize=4, label=label(f"node set {number} {nodes.attrs['name']}"))
    if picture.axes:
        axes.set(xlabel=picture.axes[0], ylabel=picture.axes[1])
    legend(figure, axes)
    return figure
