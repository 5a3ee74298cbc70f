"""The report's maps of quantiles, of the probability above a limit, and of Sobol indices."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.presentation.canvas import label
from dynsc_hpc.presentation.charts import leading
from dynsc_hpc.presentation.exact_run import add_exact_run
from dynsc_hpc.presentation.maps import Maps, Panel
from dynsc_hpc.presentation.page import Page
from dynsc_hpc.presentation.shown_data import Channel, components, derived_fields, title
from dynsc_hpc.storage.result import Result


def add_risk_maps(page: Page, result: Result, maps: Maps, channel: Channel) -> None:
    """Whichever of the three the result has, for the `channel`'s field."""
    field = channel.field
    if (path := f"quantiles/{field}") in result:
        levels = result["quantiles/levels"][()]
        ends = dict.fromkeys([int(levels.argmin()), int(levels.argmax())])
        panels = [Panel.of(f"quantile {levels[k]:g}", result[path], channel, k, 0) for k in ends]
        figure = maps.draw(panels, label(channel.name), moments=2)
        page.figure(f"{field}-quantiles", figure, f"{channel.name}: the outer quantiles.")
    if (path := f"exceedance/{field}") in result:
        chances, limit = result[path], result[path].attrs["limit"]
        likeliest = Panel("", lambda index, nodes: chances[index, 0, nodes].max(axis=1), channel.per_element)
        which = ", for the likeliest component" if chances.shape[-1] > 1 else ""
        caption = f"The probability that the {title(field)} is above {limit:g}{which}."
        page.figure(f"{field}-exceedance", maps.draw([likeliest], f"probability above {limit:g}", "share"), caption)
    if (path := f"sobol/{field}/total") in result:
        names, stride = result.lines("parameters/names"), -(-result[path].shape[2] // 1000)
        shown = leading(channel.of(result[path][-1:, :, ::stride]))
        panels = [Panel.of(label(names[k]), result[path], channel, k) for k in shown]
        caption = f"{channel.name}: each parameter's total share of the variance."
        page.figure(f"{field}-sobol-maps", maps.draw(panels, "total Sobol index", "share", moments=1), caption)


def add_element_fields(page: Page, result: Result, maps: Maps) -> None:
    """A solid's strains, stresses and reactions: their quantiles and probabilities, and one exact run."""
    for field in derived_fields(result):
        page.heading(title(field)[0].upper() + title(field)[1:])
        sizes = np.abs(result[f"quantiles/{field}"][-1, -1, 0]).max(axis=0) if f"quantiles/{field}" in result else [0]
        add_risk_maps(page, result, maps, components(result, field)[np.argmax(sizes)])
    add_exact_run(page, result, maps)
