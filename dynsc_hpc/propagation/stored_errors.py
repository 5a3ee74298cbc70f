"""A surrogate's errors on the runs that a result holds: the check runs, or the collocation runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, SampleSet
from dynsc_hpc.analysis.comparison import RunErrors, compare, compare_derived
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.propagation.check_runs import typical_count
from dynsc_hpc.storage.result_layout import CHECKS, COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

Estimates: TypeAlias = dict[str, Floats]
"""Relative errors by their paths in the result, with the saved times along the first axis."""
_ROUND_OFF = 2e-16


class CheckErrors(NamedTuple):
    """Check runs that blew up on the surrogate, or left its region, are left out, as such samples are flagged."""

    mean: Estimates
    """Over the check runs that stand for the samples, and raised as far as the samples are more sensitive."""
    worst: Estimates
    state_sc: Estimates
    escaped: float
    """The share that was left out."""


class _NodeRuns(SampleSet):
    """The collocation runs as "exact", and the surrogate's free runs there as any other method."""

    def read_rows(self, method: str, field: str, block: DataBlock, rows: slice) -> Floats:
        index = (block.times, rows, block.nodes)
        exact = self.result.read(f"{COLLOCATION}/{field}", index)
        return exact if method == "exact" else exact - self.result.read(f"surrogate/defect/{field}", index)


class _TwoInterpolants(SampleSet):
    """State SC by the first half of `weights` as "exact", and by the second half as any other method."""

    def read_rows(self, method: str, field: str, block: DataBlock, rows: slice) -> Floats:
        shift = 0 if method == "exact" else len(self.rows)
        return super().read_rows("state_sc", field, block, slice(rows.start + shift, rows.stop + shift))


def _coarser_weights(grid: SparseGrid, points: Floats) -> Floats:
    """Weights that leave out a grid's finest level. On a grid of level 1, they fit a plane."""
    top = max(map(sum, grid.indices))
    if top <= 1:
        centre, widths = grid.points[0], np.where(np.ptp(grid.box, axis=1) > 0, np.ptp(grid.box, axis=1), 1.0)
        at_points, at_nodes = (np.column_stack([np.ones(len(x)), (x - centre) / widths]) for x in (points, grid.points))
        return at_points @ np.linalg.pinv(at_nodes)
    coarser = [index for index in grid.indices if sum(index) < top]
    weights = np.zeros((len(points), len(grid.points)))
    weights[:, np.r_[tuple(map(grid.rows, coarser))]] = SparseGrid(grid.box, coarser).weights(points)
    return weights


def has_checks(result: SharedFile) -> bool:
    return f"{CHECKS}/made" in result and bool(result.read(f"{CHECKS}/made").all())


@dataclass(frozen=True)
class StoredErrors:
    """It needs the result alone, and no model. `names` are the parameters'. Every method is collective."""

    world: Team
    result: SharedFile
    sizes: Sizes
    requests: OutputRequests
    names: tuple[str, ...]
    grid: SparseGrid

    def _compare(self, runs: SampleSet, points: Floats, method: str = "dynamics_sc") -> RunErrors:
        return compare(self.world, FieldReader(self.requests, runs, Batch(self.names, points)), self.sizes, method)

    def on_checks(self) -> CheckErrors:
        points, compared = self.result.read(f"{CHECKS}/parameters"), self.result.read(f"{CHECKS}/compared")
        count, everyone = len(points), np.ones(len(points), bool)
        runs = SampleSet(self.result, self.result, range(count), self.grid.weights(points), everyone, group=CHECKS)
        ours, theirs = (_by_path(self._compare(runs, points, each)) for each in ("dynamics_sc", "state_sc"))
        solved = np.isfinite(theirs[f"estimates/{self.sizes.fields[0]}"]).all(axis=0)
        typical = solved & (np.arange(count) < typical_count(count))
        if not typical.any():
            unknown = {path: np.full_like(each[:, 0], np.nan) for path, each in ours.items()}
            return CheckErrors(unknown, unknown, unknown, 0.0)
        state_sc = {path: each[:, typical].mean(axis=1) for path, each in theirs.items()}
        if (escaped := float(1 - compared[typical].mean())) > 0.5:
            useless = {path: np.full_like(each[:, 0], np.inf) for path, each in ours.items()}
            return CheckErrors(useless, useless, state_sc, escaped)
        of_mean, of_worst = self.result.read(f"{CHECKS}/sensitivity_ratios")
        mean = {path: each[:, typical & compared].mean(axis=1) for path, each in ours.items()}
        mean = {path: each * (of_mean if each.ndim > 1 else of_mean.max()) for path, each in mean.items()}
        worst = {path: each[:, solved & compared].max(axis=1) for path, each in ours.items()}
        usual = {path: each[:, typical & compared].max(axis=1) for path, each in ours.items()}
        usual = {path: each * (of_worst if each.ndim > 1 else of_worst.max()) for path, each in usual.items()}
        worst = {path: np.maximum(each, usual[path]) for path, each in worst.items()}
        return CheckErrors(mean, worst, state_sc, escaped)

    def from_defects(self) -> tuple[Estimates, Estimates]:
        """The fit's part of each estimate, and the whole, which adds the grid's part and is NaN if that is unknown.

        A quantity has its own defect at the nodes, and shares in what the correction gains for its component.
        """
        count, read, fields = len(self.grid.points), self.result.read, self.sizes.fields
        runs = _NodeRuns(self.result, self.result, range(count), np.eye(count), np.ones(count, bool))
        errors = self._compare(runs, self.grid.points)
        fit, grid, gains = {}, {}, {}
        with np.errstate(all="ignore"):
            for name in fields:
                whole, by_component = f"estimates/{name}", f"component_estimates/{name}"
                scale, scales = read(f"surrogate/size/{name}").max() or 1.0, errors.component_scales[name]
                fit[whole], grid[whole] = (read(f"surrogate/{part}_error/{name}") / scale for part in ("fit", "grid"))
                scales = np.where(scales > 0, scales, 1.0)
                fit[by_component] = read(f"surrogate/component_fit_error/{name}") / scales
                grid[by_component] = read(f"surrogate/component_grid_error/{name}") / scales
                gains[name] = np.nan_to_num(fit[by_component] / errors.components[name].mean(axis=1), posinf=1.0)
            for name, each in errors.quantities.items():
                probe, path = self.requests.probes[name], f"quantities/{name}/estimate"
                fit[path], grid[path] = each.mean(axis=1), grid[f"estimates/{fields[0]}"]
                if (field := probe.quantity.field) in fields and not probe.recorded_peak:  # that is not corrected
                    component = probe.component
                    gain, part = gains[field], grid[f"component_estimates/{field}"]
                    columns = slice(None) if component is None else slice(component, component + 1)
                    fit[path], grid[path] = fit[path] * gain[:, columns].max(axis=1), part[:, columns].max(axis=1)
        known = {path: np.where(np.isnan(each), 0.0, each) for path, each in fit.items()}
        return known, {path: fit[path] + grid[path] for path in fit}

    def of_derived_fields(self) -> Estimates:
        """Those of a solid's stress and plastic strain, from the check runs, or else from the uncorrected defects."""
        read, first = self.result.read, self.sizes.fields[0]
        if has_checks(self.result):
            points, grid_part = read(f"{CHECKS}/parameters"), 0.0
            used = read(f"{CHECKS}/compared") & (np.arange(len(points)) < typical_count(len(points)))
            runs = SampleSet(self.result, self.result, range(len(points)), np.empty(0), used, group=CHECKS)
        else:
            points, used = self.grid.points, np.ones(len(self.grid.points), bool)
            grid_part = read(f"surrogate/grid_error/{first}") / (read(f"surrogate/size/{first}").max() or 1.0)
            runs = _NodeRuns(self.result, self.result, range(len(points)), np.empty(0), used)
        reader, estimates = FieldReader(self.requests, runs, Batch(self.names, points)), {}
        for field in self.requests.derived.estimated if used.any() else ():
            errors = compare_derived(self.world, reader, self.sizes, field)
            estimates[f"estimates/{field}"] = errors[:, used].mean(axis=1) + grid_part
        return estimates

    def state_sc_indication(self, points: Floats) -> Estimates:
        """What the grid's finest level adds to State SC at `points`. That is usually more than the error left."""
        weights = np.vstack([self.grid.weights(points), _coarser_weights(self.grid, points)])
        runs = _TwoInterpolants(self.result, self.result, range(len(points)), weights, np.ones(len(points), bool))
        return {path: np.nan_to_num(each.mean(axis=1)) for path, each in _by_path(self._compare(runs, points)).items()}


def _by_path(errors: RunErrors) -> Estimates:
    return {
        **{f"estimates/{name}": each for name, each in errors.fields.items()},
        **{f"component_estimates/{name}": each for name, each in errors.components.items()},
        **{f"quantities/{name}/estimate": each for name, each in errors.quantities.items()},
    }


def for_the_answer(estimate: Floats, share: float) -> Floats:
    """A surrogate's `estimate`, for an answer in which only a `share` of the samples are the surrogate's."""
    return np.hypot(share * estimate if share else np.zeros_like(estimate), _ROUND_OFF)
