"""The report's curves: values over time, the record of the fits, and the cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.presentation.canvas import COLOURS, frame, label, legend, positive
from dynsc_hpc.presentation.shown_data import BestKnownFields, Channel, history
from dynsc_hpc.storage.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PARAMETERS = 8
_RED = COLOURS["dynamics_sc"]


def _at_points(result: Result, points: Sequence[tuple[int, Channel]], **options: Any) -> tuple[Figure, list[Any]]:
    figure, axes = frame(len(points), 2 if len(points) == 4 else min(len(points), 3), 2.6, **options)
    coordinates = result["mesh/coordinates"]
    for each, (node, channel) in zip(axes, points, strict=True):
        place = f"\nnode {node + 1} at ({', '.join(f'{x:.3g}' for x in coordinates[node])})" * (len(coordinates) > 1)
        each.set_title(label(channel.name) + place, fontsize="medium")
        each.set_xlabel("time")
    return figure, axes


def plot_quantiles(axes: Any, times: Floats, levels: Floats, quantiles: Floats) -> None:
    """From (times, levels, 3). An interval with an open end is left out."""
    name = "quantiles " + ", ".join(f"{level:g}" for level in levels[:6]) + ", …" * (len(levels) > 6)
    for number, (estimate, *ends) in enumerate(np.moveaxis(quantiles, 0, 2)):
        axes.plot(times, estimate, "--", color="#222222", linewidth=0.8, label=None if number else name)
        axes.fill_between(times, *np.where(np.isfinite(ends), ends, np.nan), color="#222222", alpha=0.12, linewidth=0)


def draw_bands(source: BestKnownFields, ready: Ints, points: Sequence[tuple[int, Channel]]) -> Figure:
    result, times = source.result, source.result.times[ready]
    figure, axes = _at_points(result, points)
    for each, (node, channel) in zip(axes, points, strict=True):
        centre = channel.of(source.centre(channel.field, ready, node))
        each.plot(times, centre, "-" + "o" * (len(times) < 15), color=_RED, markersize=3, label=source.centre_name)
        if not source.has_spread:
            continue
        std, low, high = (
            channel.of(history(source.moment(channel.field, m), ready, node)) for m in ("std", "min", "max")
        )
        each.fill_between(times, centre - std, centre + std, color=_RED, alpha=0.3, lw=0, label="± standard deviation")
        each.fill_between(times, low, high, color=_RED, alpha=0.12, lw=0, label="range of the samples")
        if (name := f"quantiles/{channel.field}") in result:
            quantiles = channel.of(history(result[name], ready, slice(None), slice(None), node))
            plot_quantiles(each, times, result["quantiles/levels"][()], quantiles)
    legend(figure, axes[0])
    return figure


def leading(indices: Floats) -> Ints:
    """The parameters with the largest of the `indices` (times, parameters, ...), in their own order."""
    weights = np.nan_to_num(indices).swapaxes(0, 1).reshape(indices.shape[1], -1).mean(axis=1)
    return np.sort(np.argsort(-weights)[:MOST_PARAMETERS])


def plot_sobol(axes: Any, times: Floats, names: Sequence[str], first: Floats, total: Floats, shown: Ints) -> None:
    """From (times, parameters)."""
    for number, column in enumerate(shown):
        style = "-" + "o" * (len(times) < 15)
        axes.plot(times, total[:, column], style, color=f"C{number}", markersize=3, label=label(names[column]))
        axes.plot(times, first[:, column], ":", color=f"C{number}")
    axes.set_ylabel("Sobol index")


def draw_sobol(result: Result, ready: Ints, points: Sequence[tuple[int, Channel]]) -> Figure:
    figure, axes = _at_points(result, points, sharey=True)
    first, total = (
        np.stack(
            [at.of(history(result[f"sobol/{at.field}/{order}"], ready, slice(None), node)) for node, at in points], 2
        )
        for order in ("first", "total")
    )
    for k, each in enumerate(axes):
        plot_sobol(
            each, result.times[ready], result.lines("parameters/names"), first[..., k], total[..., k], leading(total)
        )
    legend(figure, axes[0])
    return figure


def draw_fits(result: Result) -> Figure:
    steps = result["learning/steps"][()]
    figure, (left, right) = frame(2, 2, 2.4, sharex=True)
    misfits = positive(result["learning/misfits"][()])
    left.plot(steps, misfits, "o-", color=_RED)
    left.set(ylabel="relative misfit of the rates", yscale="log" if np.isfinite(misfits).any() else "linear")
    right.plot(steps, result["learning/terms_kept"][()], "o-", color=_RED)
    right.set(ylabel="terms kept", ylim=(0, 1.1 * max(result["learning/terms_kept"][()].max(), 1)))
    for each in (left, right):
        each.set(xlabel="step", xlim=(0, 1.03 * max(result["steps"][-1], steps.max(), 1)))
    return figure


def draw_cost(result: Result) -> Figure:
    phases, seconds = result.lines("cost/phases"), result["cost/seconds"][()]
    figure, (axes,) = frame(1, 1, 0.25 * len(phases) + 0.4)
    axes.bar_label(axes.barh(phases, seconds, color=COLOURS["state_sc"]), fmt="%.2f", padding=3)
    axes.set(xlabel="seconds", xlim=(0, 1.1 * seconds.max()))
    axes.invert_yaxis()
    return figure
