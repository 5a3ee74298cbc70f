"""Errors against the exact samples, for one result or for several that share them."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dynsc_hpc.analysis.summary import METHOD_NAMES
from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.presentation.canvas import COLOURS, frame, label, legend, positive
from dynsc_hpc.presentation.maps import Maps, Panel
from dynsc_hpc.presentation.shown_data import history, ready_times
from dynsc_hpc.storage.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComparedMethod(NamedTuple):
    name: str
    result: Result
    method: str
    dashes: str

    def errors(self, name: str) -> Any:
        if (path := f"errors/{self.method}/{name}") not in self.result:
            raise InputError(f"{self.result.path} has no {path}. Check the name, and that samples.exact is above 0.")
        return self.result[path]

    def plot(self, axes: Any, times: Floats, errors: Floats) -> None:
        _plot(axes, times, errors, self.dashes, color=COLOURS[self.method], label=self.name)


def _plot(axes: Any, times: Floats, errors: Floats, dashes: str, **style: Any) -> None:
    """Without the start, where every method is exact."""
    axes.plot(times[1:], positive(errors[1:]), dashes + "o" * (len(times) < 15), markersize=4, **style)


def contenders(results: Mapping[str, Result]) -> list[ComparedMethod]:
    """Both methods of each labelled result. State SC comes once if all have the same grid."""
    grids = [result["parameters/collocation"][()] for result in results.values()]
    one_grid, found = all(np.array_equal(grid, grids[0]) for grid in grids), list[ComparedMethod]()
    for (name, result), dashes in zip(results.items(), cycle((":", "--", "-")[-len(results) :])):
        for method in ("state_sc", "dynamics_sc"):
            if method == "state_sc" and one_grid:
                found += [] if found else [ComparedMethod(METHOD_NAMES[method], result, method, "-")]
            else:
                found.append(
                    ComparedMethod(METHOD_NAMES[method] + f", {label(name)}" * bool(name), result, method, dashes)
                )
    return found


def _finish(figure: Figure, axes: list[Any], titles: list[str]) -> Figure:
    for each, title in zip(axes, titles, strict=True):
        each.set_title(title, fontsize="medium")
        each.set_xlabel("time")
        if any(np.isfinite(line.get_ydata()).any() for line in each.lines):
            each.set_yscale("log")
            each.grid(alpha=0.3)
        else:
            each.text(0.5, 0.5, "zero or unknown throughout", ha="center", transform=each.transAxes)
            each.set(xticks=[], yticks=[])
    legend(figure, axes[0])
    return figure


def _plot_wasserstein(axes: Any, entries: list[ComparedMethod]) -> None:
    for entry in entries:
        ready = ready_times(entry.result)
        entry.plot(axes, entry.result.times[ready], history(entry.errors("wasserstein"), ready, 0))


def draw_error_history(results: Mapping[str, Result]) -> Figure:
    """Each field's average error, where it was measured. A lone result also shows its estimate."""
    first = next(iter(results.values()))
    entries = contenders(results) if "errors" in first else []
    distances = "errors/dynamics_sc/wasserstein" in first and len(first["mesh/coordinates"]) == 1
    titles = [f"{field}: average relative error" for field in first.fields] + ["Wasserstein distance"] * distances
    figure, axes = frame(len(titles), len(titles), 3.4)
    for each, field in zip(axes, first.fields, strict=False):
        for entry in entries:
            entry.plot(each, entry.result.times, entry.errors(f"{field}/average")[()])
        if len(results) == 1:
            estimate = first[f"estimates/{field}"][()]
            _plot(each, first.times, estimate, "--", color="#222222", linewidth=1, label="estimate for Dynamics SC")
            if np.isnan(estimate).any():
                band = {"color": "#eeeeee", "transform": each.get_xaxis_transform(), "label": "estimate unknown"}
                each.fill_between(first.times, 0, 1, where=np.isnan(estimate), **band)
    if distances:
        _plot_wasserstein(axes[-1], entries)
    return _finish(figure, axes, titles)


def draw_component_errors(results: Mapping[str, Result]) -> Figure:
    """For an ODE with kept trajectories: each component's average error, and the Wasserstein distance."""
    first, entries = next(iter(results.values())), contenders(results)
    titles = [f"{label(name)}: average relative error" for name in first.components] + ["Wasserstein distance"]
    figure, axes = frame(len(titles), 2, 2.8)
    _plot_wasserstein(axes[-1], entries)
    for entry in entries:
        result = entry.result
        exact = trajectories(result, "exact")[:, :, 0]
        sound = ~result.failed[: exact.shape[1]]
        misses = np.abs(trajectories(result, entry.method)[:, : len(sound), 0] - exact)[:, sound].mean(axis=1)
        for each, errors in zip(axes, (misses / np.abs(exact[:, sound]).max(axis=(0, 1))).T, strict=False):
            entry.plot(each, result.times, errors)
    return _finish(figure, axes, titles)


def trajectories(result: Result, method: str) -> Any:
    """Of the first field."""
    if (path := f"trajectories/{method}/{result.fields[0]}") not in result:
        raise InputError(f"{result.path} has no {path}. Run it with output.trajectories = true and samples.exact.")
    return result[path]


def draw_error_maps(maps: Maps, results: Mapping[str, Result], measure: str, field: str | None) -> Figure:
    """`measure` is "average" or "maximum", of a `field`, or else "wasserstein"."""
    name = measure if measure == "wasserstein" else f"{field}/pointwise_{measure}"

    def panel(entry: ComparedMethod) -> Panel:
        errors = entry.errors(name)
        return Panel(entry.name, lambda index, nodes: errors[index, nodes])

    scale = "Wasserstein distance" if measure == "wasserstein" else f"{measure} relative error of the {field}"
    return maps.draw([panel(entry) for entry in contenders(results)], scale, "log")
