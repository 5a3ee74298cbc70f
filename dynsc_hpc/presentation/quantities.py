"""The report's section on the user's own quantities of interest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dynsc_hpc.analysis.summary import METHOD_NAMES
from dynsc_hpc.arrays import Ints
from dynsc_hpc.presentation.canvas import COLOURS, frame
from dynsc_hpc.presentation.charts import leading, plot_quantiles, plot_sobol
from dynsc_hpc.presentation.page import Page
from dynsc_hpc.presentation.shown_data import evenly, history, sound_values
from dynsc_hpc.storage.result import METHODS, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VALUES = 5_000_000


def add_quantities(page: Page, result: Result, ready: Ints) -> None:
    page.heading("Quantities")
    for name, group in result["quantities"].items():
        page.subheading(name)
        page.paragraph(group.attrs["description"])
        page.table(_rows(result, group), ("at the last time", "value", "confidence interval"))
        if not result.failed.all():
            page.figure("quantity", draw_quantity(result, group, ready), f"{name}: the {group.attrs['description']}.")


def _rows(result: Result, group: Any) -> list[tuple[str, float, str]]:
    rows = []
    for method in (method for method in METHODS if method in group):
        values = sound_values(result, group[method][-1])
        if len(values):
            rows.append((f"mean of {len(values)}, {METHOD_NAMES[method]}", values.mean(), ""))
    bounded: list[tuple[str, Any]] = []
    if "quantiles" in group:
        levels = result["quantiles/levels"][()]
        bounded += zip((f"quantile {level:g}" for level in levels), group["quantiles"][-1], strict=True)
    if "exceedance" in group:
        bounded.append((f"probability above {group['exceedance'].attrs['limit']:g}", group["exceedance"][-1]))
        bounded.append(("probability not above it", 1 - group["exceedance"][-1][[0, 2, 1]]))
    return rows + [(name, value, f"{low:.4g} to {high:.4g}") for name, (value, low, high) in bounded]


def draw_quantity(result: Result, group: Any, ready: Ints) -> Figure:
    ready = evenly(ready, max(10, _MOST_VALUES // len(result.failed)))
    method, times = next(method for method in METHODS if method in group), result.times[ready]
    values, colour = sound_values(result, history(group[method], ready)), COLOURS["dynamics_sc"]
    spread = values.shape[1] > 1
    count = 1 + spread + ("exceedance" in group) + ("sobol" in group)
    figure, axes = frame(count, 2 if count == 4 else count, 2.8)
    course, *others = axes
    course.plot(times, values.mean(axis=1), color=colour, label="mean" if spread else METHOD_NAMES[method])
    course.set(xlabel="time", ylabel="value")
    if spread:
        course.fill_between(
            times, values.min(axis=1), values.max(axis=1), color=colour, alpha=0.15, lw=0, label="range"
        )
        last, ends = others.pop(0), values[-1][np.isfinite(values[-1])]
        if len(ends):
            margin = max(0.02 * np.ptp(ends), 1e-9 * np.abs(ends).max()) or 0.5
            last.hist(ends, bins=25, range=(ends.min() - margin, ends.max() + margin), color=colour, alpha=0.6)
        last.set(xlabel=f"value at t = {times[-1]:g}", ylabel="samples")
        last.locator_params("x", nbins=5)
    if "quantiles" in group:
        plot_quantiles(course, times, result["quantiles/levels"][()], history(group["quantiles"], ready))
    if "exceedance" in group:
        limit, chance = group["exceedance"].attrs["limit"], others.pop(0)
        estimate, low, high = history(group["exceedance"], ready).T
        course.axhline(limit, color=COLOURS["state_sc"], linewidth=1, label="limit")
        top = min(1.0, 1.2 * np.nan_to_num(high).max()) or 1.0  # so that a small probability can be read
        chance.plot(times, estimate, color=colour)
        chance.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
        chance.set(xlabel="time", ylabel=f"probability above {limit:g}", ylim=(-0.03 * top, 1.03 * top))
        if spread and len(ends) and abs(limit - ends.mean()) <= 2 * np.ptp(ends):
            last.axvline(limit, color=COLOURS["state_sc"], linewidth=1)
    if "sobol" in group:
        first, total = (history(group[f"sobol/{order}"], ready) for order in ("first", "total"))
        plot_sobol(others[0], times, result.lines("parameters/names"), first, total, leading(total))
        others[0].set_xlabel("time")
        others[0].legend(fontsize="small", title="total; first order dotted", title_fontsize="small")
    course.legend(fontsize="small")
    return figure
