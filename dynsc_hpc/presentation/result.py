"""The public `Result`: the stored file, and how it shows itself in a notebook or a script."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Self

from dynsc_hpc.analysis.summary import summary_rows
from dynsc_hpc.analysis.verdict import judge
from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.presentation.canvas import png
from dynsc_hpc.presentation.charts import draw_bands
from dynsc_hpc.presentation.labelled_arrays import to_xarray
from dynsc_hpc.presentation.page import embedded
from dynsc_hpc.presentation.quantities import draw_quantity
from dynsc_hpc.presentation.shown_data import BestKnownFields, components, ready_times
from dynsc_hpc.presentation.text import escaped
from dynsc_hpc.storage import result as stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = 3


class Result(stored.Result):
    """A result folder, open for reading on the calling process alone.

    `result[path]` is the h5py dataset or group at that path, and `path in result` says whether there is one. Close a
    result with `close`, or use it in a `with` statement. As the last value of a notebook's cell, it shows its
    summary and its bands.

    Args:
        directory: The folder that a run wrote, or its `result.h5`.

    Attributes:
        file: The open `h5py.File`. Its `attrs` hold the result's attributes.
        path: Where that file is.
    """

    def __enter__(self) -> Self:
        return self

    def summary(self) -> str:
        """The answer, its estimated error and its cost, and then any warning, as text."""
        rows, verdict = summary_rows(self) if self.complete else [], judge(self)
        width = max((len(name) for name, _ in rows), default=0)
        table = [f"{name:<{width}}  {value}" for name, value in rows]
        return "\n".join([self.study.title, *table, *verdict.findings, *(f"Warning: {w}" for w in verdict.warnings)])

    def plot(self, name: str | None = None) -> Figure:
        """Draw the mean over time, with bands for the standard deviation and the range of the samples.

        Args:
            name: A field, a state of an ODE, or a quantity. The default is the first field. An ODE's field shows its
                six most uncertain states, and a field on a mesh its three most uncertain places.

        Returns:
            A Matplotlib figure, which a notebook shows and which `savefig` writes to a file.
        """
        if not len(ready_times(self)) or self.failed.all():
            raise InputError(f"{self.path} holds no answer to draw. `Result.summary()` says why.")
        figure = self._draw(name or self.fields[0])
        figure._repr_png_ = partial(png, figure)  # type: ignore[attr-defined]  # a notebook needs no pyplot then
        return figure

    def to_xarray(self, method: str | None = None, trajectories: bool = True) -> Any:
        """Read one method's answers into memory. This needs the package xarray.

        Args:
            method: One of `methods`. The default is the first.
            trajectories: False leaves out each sample's fields, and keeps the statistics and the quantities.

        Returns:
            An `xarray.Dataset`.
        """
        return to_xarray(self, method, trajectories)

    def _draw(self, name: str) -> Figure:
        source, ready = BestKnownFields(self), ready_times(self)
        quantities = list(self["quantities"]) if self.complete and "quantities" in self else []
        states = () if self.study.model.spatial else self.components
        if name in quantities:
            return draw_quantity(self, self["quantities"][name], ready)
        if name in self.fields:
            return draw_bands(source, ready, source.notable(name, ready, _PLACES))
        if name in states:
            return draw_bands(source, ready, [(0, components(self, self.fields[0])[states.index(name)])])
        hint = suggestion(name, [*self.fields, *states, *quantities])
        raise InputError(f"{self.path} has no field, state or quantity '{name}'. {hint}")

    def __repr__(self) -> str:
        return f"<Result {self.study.title!r} in {self.path}>" if self.file else f"<closed Result in {self.path}>"

    def _repr_html_(self) -> str | None:
        if not self.file:
            return None
        verdict, cell = judge(self), '<td style="text-align: left">{}</td>'
        rows = (
            ("".join(cell.format(escaped(text)) for text in row) for row in summary_rows(self)) if self.complete else ()
        )
        parts = [
            f"<b>{escaped(self.study.title)}</b>",
            f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>",
            *(f"<p><b>Warning:</b> {escaped(warning)}</p>" for warning in verdict.warnings),
            *(f"<p>{escaped(finding)}</p>" for finding in verdict.findings),
        ]
        if len(ready_times(self)) and not self.failed.all():
            parts.append(f'<img {embedded(png(self.plot()))} alt="Bands over time" style="max-width: 100%">')
        return f"<div>{''.join(parts)}</div>"
