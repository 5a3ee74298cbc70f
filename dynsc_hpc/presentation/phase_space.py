"""Clouds and curves among the states of an ODE, and points among its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dynsc_hpc.analysis.summary import METHOD_NAMES
from dynsc_hpc.arrays import Floats
from dynsc_hpc.presentation.accuracy import trajectories
from dynsc_hpc.presentation.canvas import COLOURS, frame, label
from dynsc_hpc.storage.result import Result
from dynsc_hpc.uncertainty import levels
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATES = 3


def density(points: Floats, axes: Sequence[Floats]) -> Floats:
    """The Gaussian kernel density of `points` (samples, 1 or 2) on a grid, with Scott's width along each axis.

    Unlike a kernel with the points' own covariance, this one also serves points that lie on a line.
    """
    widths = np.maximum(points.std(axis=0), 1e-12) * len(points) ** (-1 / (len(axes) + 4))
    first, *second = (
        np.exp(-0.5 * ((axis[:, None] - column) / width) ** 2) / (width * np.sqrt(2 * np.pi))
        for axis, column, width in zip(axes, points.T, widths, strict=True)
    )
    return first @ second[0].T / len(points) if second else first.mean(axis=1)


def draw_density(result: Result, time: float) -> Figure:
    """A corner plot of the exact samples: densities on and below the diagonal, and the samples above it."""
    index = int(np.abs(result.times - time).argmin())
    points = trajectories(result, "exact")[index, :, 0, :_STATES]
    points, count = points[~result.failed[: len(points)]], points.shape[1]
    margins = np.maximum(0.2 * np.ptp(points, axis=0), 1e-9)
    grid = np.linspace(points.min(axis=0) - margins, points.max(axis=0) + margins, 120).T
    figure, axes = frame(count**2, count, 2.6, sharex="col")
    for (row, column), each in zip(np.ndindex(count, count), axes, strict=True):
        if row == column:
            each.fill_between(grid[row], density(points[:, [row]], [grid[row]]), color=COLOURS["state_sc"], alpha=0.6)
            each.plot(points[:, row], np.zeros(len(points)), "k|", alpha=0.4)
        elif row > column:
            values = density(points[:, [row, column]], [grid[row], grid[column]])
            each.contourf(grid[column], grid[row], values, 10, cmap="Blues")
        else:
            each.plot(points[:, column], points[:, row], "k.", markersize=2)
        each.set_ylabel("density" if row == column else label(result.components[row]))
        each.set_xlabel(label(result.components[column]) if row == count - 1 else "")
    figure.suptitle(f"{len(points)} exact samples at t = {result.times[index]:g}")
    return figure


def draw_trajectory(result: Result, sample: int) -> Figure:
    """The last state against the first, by each method."""
    figure, axes = frame(3, 3, 3.2, sharex=True, sharey=True)
    for each, method in zip(axes, ("exact", "state_sc", "dynamics_sc"), strict=True):
        states = trajectories(result, method)[:, sample, 0]
        each.plot(states[:, 0], states[:, -1], color=COLOURS[method], linewidth=0.6)
        each.plot(states[-1, 0], states[-1, -1], "o", color="#f2a900", markeredgecolor="black")
        each.set(title=METHOD_NAMES[method], xlabel=label(result.components[0]))
    axes[0].set_ylabel(label(result.components[-1]))
    runs = len(result["parameters/collocation"])
    figure.suptitle(f"Sample {sample}, from {runs} exact runs. The dot marks t = {result.times[-1]:g}.")
    return figure


def draw_sparse_grids(asked: Sequence[int]) -> Figure:
    figure, axes = frame(len(asked), len(asked), 2.4, sharey=True)
    for each, level in zip(axes, asked, strict=True):
        points = SparseGrid([(-1, 1)] * 2, levels.indices("smolyak", [level] * 2)).points
        each.plot(*points.T, "o", color=COLOURS["state_sc"], markersize=4)
        each.set(title=f"level {level}: {len(points)} nodes", aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    return figure
