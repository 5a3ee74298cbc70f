"""The report of a result, section by section. A section is left out where the result has nothing for it."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.analysis.summary import summary_rows
from dynsc_hpc.analysis.verdict import judge
from dynsc_hpc.arrays import Floats
from dynsc_hpc.mesh.listing import describe_mesh
from dynsc_hpc.presentation import charts
from dynsc_hpc.presentation.accuracy import draw_error_history, draw_error_maps
from dynsc_hpc.presentation.canvas import label
from dynsc_hpc.presentation.maps import Maps, Panel, draw_setup
from dynsc_hpc.presentation.page import Page
from dynsc_hpc.presentation.quantities import add_quantities
from dynsc_hpc.presentation.risk_maps import add_element_fields, add_risk_maps
from dynsc_hpc.presentation.shown_data import BestKnownFields, Channel, channels, components, ready_times
from dynsc_hpc.presentation.views import PictureView, view_of
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.stored_domain import read_domain

_MOST_CHANNELS = 6
_MOST_EQUATIONS = 200
_MOST_LINES = 60


class Report:
    def __init__(self, result: Result) -> None:
        self.page = Page(result.study.title)
        self._result, self._source, self._ready = result, BestKnownFields(result), ready_times(result)
        self._view = view_of(result)
        self._maps = Maps(self._view, result.times, self._ready) if self._view else None
        self._verdict()
        if result.complete and "quantities" in result:
            add_quantities(self.page, result, self._ready)
        if result.complete and "estimates" in result and not result.failed.all():
            self._accuracy()
        for field in result.fields if len(self._ready) else ():
            self._field(field)
        if self._maps and result.complete:
            add_element_fields(self.page, result, self._maps)
        if result.complete and "learning" in result:
            self._learning()
        if result.complete:
            self._cost()
        self._study()

    def _verdict(self) -> None:
        page, result, verdict = self.page, self._result, judge(self._result)
        page.heading("Answer")
        if result.complete:
            page.table(summary_rows(result))
        for warning in verdict.warnings:
            page.paragraph(f"Warning: {warning}", "warning")
        for finding in verdict.findings:
            page.paragraph(finding, "finding")
        if not result.complete and len(self._ready):
            reached = result.times[self._ready[-1]]
            page.paragraph(f"The exact runs are saved up to t = {reached:g}, of {result.times[-1]:g}.")

    def _accuracy(self) -> None:
        page, result, alone = self.page, self._result, {"": self._result}
        page.heading("Accuracy")
        caption = "The error of the whole field, averaged over samples, against the field's largest norm. "
        if "errors" in result:
            caption += "It is measured on the samples that were also solved exactly. The estimate uses none of them."
        else:
            caption += "It is only estimated: set samples.exact to measure it too."
        page.figure("errors", draw_error_history(alone), caption)
        if not (self._maps and "errors" in result):
            return
        for field in result.fields:
            figure = draw_error_maps(self._maps, alone, "average", field)
            page.figure(f"{field}-error", figure, f"The average error of the {field}, against its largest value.")
        if "errors/dynamics_sc/wasserstein" in result:
            caption = "The distance at each node between a method's distribution and that of the exact samples."
            page.figure("wasserstein", draw_error_maps(self._maps, alone, "wasserstein", None), caption)

    def _field(self, field: str) -> None:
        page, result, source = self.page, self._result, self._source
        page.heading(field.capitalize())
        points, shown = source.notable(field, self._ready, 3), channels(result, field)
        if len(shown) > _MOST_CHANNELS:
            page.paragraph(f"Only some of the {len(shown)} states are drawn. `dynsc export` writes them all.")
        for channel in shown[:_MOST_CHANNELS] if self._maps else ():
            self._mean_and_spread(channel)
        where = (", where it is most uncertain" if source.has_spread else ", where it is largest") * bool(self._maps)
        page.figure(f"{field}-bands", charts.draw_bands(source, self._ready, points), f"The {field} over time{where}.")
        if not source.has_spread:
            return
        if f"sobol/{field}" in result:
            caption = "Each parameter's share of the variance: in total (solid), and by itself (dotted)."
            page.figure(f"{field}-sobol", charts.draw_sobol(result, self._ready, points), caption)
        if self._maps:
            add_risk_maps(page, result, self._maps, points[0][1])
        elif f"exceedance/{field}" in result:
            chances = result[f"exceedance/{field}"]
            rows = [(each.name, *each.of(chances[-1, :, 0])) for each in components(result, field)]
            page.table(rows, ("at the last time", f"probability above {chances.attrs['limit']:g}", "from", "to"))

    def _mean_and_spread(self, channel: Channel) -> None:
        assert self._maps
        source, field, name = self._source, channel.field, label(channel.name)
        size = "size of the " * (channel.component is None)

        def centre(index: int, nodes: slice) -> Floats:
            return channel.of(source.centre(field, np.array([index]), nodes)[0])

        figure = self._maps.draw([Panel("", centre)], f"{name}: {size}{source.centre_name}")
        self.page.figure(f"{field}-mean", figure, f"{channel.name}: the {size}{source.centre_name}.")
        if source.has_spread:
            figure = self._maps.draw(
                [Panel.of("", source.moment(field, "std"), channel)], f"{name}: standard deviation"
            )
            joined = ", as the root of the components' summed variances" * bool(size)
            self.page.figure(f"{field}-spread", figure, f"{channel.name}: the standard deviation{joined}.")

    def _learning(self) -> None:
        page, result = self.page, self._result
        page.heading("Learned dynamics")
        if equations := result.lines("learning/equations"):
            page.paragraph("The last fit, at the centre of the parameters' box:")
            page.listing("\n".join(equations[:_MOST_EQUATIONS] + ["…"] * (len(equations) > _MOST_EQUATIONS)))
        if not (terms := result.lines("surrogate/terms")):
            return
        page.paragraph(f"The library has {len(terms)} terms: {', '.join(terms[:40])}{', …' * (len(terms) > 40)}")
        page.figure("fits", charts.draw_fits(result), "Each fit, at the step where it was made.")

    def _cost(self) -> None:
        cost = self._result["cost"]
        self.page.heading("Cost")
        caption = "{:.1f} s in all. Ranks: {ranks}; mesh parts: {mesh_parts}.".format(
            sum(cost["seconds"]), **cost.attrs
        )
        self.page.figure("cost", charts.draw_cost(self._result), caption)

    def _study(self) -> None:
        page, result = self.page, self._result
        page.heading("Study")
        if "mesh/elements" in result and isinstance(self._view, PictureView):
            nodes, elements = len(result["mesh/coordinates"]), len(result["mesh/elements"])
            seen = "along its thin axis" if self._view.axes else "from two opposite corners"
            caption = f"{nodes:,} nodes and {elements:,} elements, seen {seen}. All maps show this undeformed surface."
            page.figure("mesh", draw_setup(result, self._view), caption)
            if mesh := read_domain(result.file).mesh:
                page.listing("\n".join(describe_mesh(mesh)[:_MOST_LINES]))
        if names := result.lines("parameters/names"):
            samples, box = result["parameters/samples"][()], result["surrogate/box"][()]
            columns = (samples.mean(axis=0), samples.min(axis=0), samples.max(axis=0), *box.T)
            header = ("parameter", "mean of the samples", "least", "greatest", "grid from", "to")
            page.table(zip(names, *columns, strict=True), header)
        page.listing(result.file.attrs["study"])
