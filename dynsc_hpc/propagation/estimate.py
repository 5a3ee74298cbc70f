"""The estimate of Dynamics SC's average error, from check runs or else from the defects. It uses no exact sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsc_hpc.analysis.block_pass import DataBlock, SampleSet
from dynsc_hpc.analysis.comparison import RunErrors, compare
from dynsc_hpc.analysis.field_reader import FieldReader
from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.check_runs import typical_count
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.result_layout import CHECKS, COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_SAMPLES = 512  # enough for a mean
_TYPICAL_POINTS = 8
_ROUND_OFF = 2e-16
_WORST_ALLOWED = 10  # one check run may miss by so many times the tolerance


class Score(NamedTuple):
    """How good a surrogate is: the largest of its errors that the tolerance applies to, over all times."""

    error: float
    """NaN if it is unknown."""
    indication: float
    """The error, or if that is unknown, the part of it that is known. Surrogates are ranked by this."""
    state_sc: float
    """The same indication for State SC."""
    escaped: float = 0.0
    """The share of the check runs that blew up on the surrogate, or left its region."""
    round_off: bool = False
    """Whether its rates equal the model's to round-off, so that no other surrogate could do better."""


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


@dataclass(frozen=True)
class Estimator:
    """Writes the estimates of the surrogate whose defects, and check runs if any, are in `result`.

    All is collective.
    """

    context: JobContext
    result: SharedFile
    sizes: Sizes
    requests: OutputRequests

    @property
    def has_checks(self) -> bool:
        return bool(self.sizes.checks and self.result.read(f"{CHECKS}/made").all())

    def write(self, correction: Correction, share: float = 1.0) -> Score:
        """`share` is that of the samples whose answer comes from the surrogate."""
        surrogate, grid = correction.surrogate, correction.surrogate.grid
        self.result.flush()
        fit_errors = self._write_fit_errors(correction)
        if self.has_checks:
            estimates, score = self._from_checks(grid)
        else:
            known, estimates = self._from_defects(grid, fit_errors)
            state_sc = self._judged(self._state_sc_indication(grid))
            if isinstance(surrogate, SindySurrogate) and surrogate.fits.latest.fit.undetermined:
                for values in estimates.values():
                    values[1:] = np.nan
            score = Score(
                self._judged(estimates), state_sc if surrogate.always_corrected else self._judged(known), state_sc
            )
            score = score if np.isnan(score.error) else score._replace(indication=score.error)
        for path, values in estimates.items():
            scaled = share * values if share else np.zeros_like(values)
            self.context.io.write_once(self.result, path, (), np.hypot(scaled, _ROUND_OFF))
        on_grid_only = any(self.result.read(f"surrogate/grid_error/{name}").any() for name in self.sizes.fields)
        return score._replace(round_off=surrogate.exact_until(self.context.study.time.steps) and not on_grid_only)

    def _judged(self, estimates: dict[str, Floats]) -> float:
        """The largest of the estimates that the tolerance applies to: a displacement as a whole, or each state."""
        model = self.context.model
        states = f"estimates/{model.fields[0]}" if model.translation_invariant else "component_estimates/"
        return float(
            np.max([each.max() for path, each in estimates.items() if path.startswith((states, "quantities/"))])
        )

    def _compare(self, runs: SampleSet, points: Floats, method: str = "dynamics_sc") -> RunErrors:
        reader = FieldReader(self.requests, runs, self.context.batch(points))
        return compare(self.context.ranks.world, reader, self.sizes, method)

    @staticmethod
    def _by_path(errors: RunErrors) -> dict[str, Floats]:
        return {
            **{f"estimates/{name}": each for name, each in errors.fields.items()},
            **{f"component_estimates/{name}": each for name, each in errors.components.items()},
            **{f"quantities/{name}/estimate": each for name, each in errors.quantities.items()},
        }

    def _write_fit_errors(self, correction: Correction) -> dict[str, Floats]:
        """The mean norm of what the correction leaves of the defect, for each field: (times,)."""
        context, groups = self.context, self.context.ranks.groups
        weights = correction.surrogate.grid.weights(context.space.samples[:_SAMPLES])
        mine, errors = range(self.sizes.times)[groups.share(self.sizes.times)], {}
        for name in self.sizes.fields:
            defects = (correction.defect(index, name) for index in mine)
            found = np.array([(defect.error(weights), defect.weight) for defect in defects]).reshape(-1, 2)
            errors[name], applied = groups.concatenate(found).T
            context.io.write_once(self.result, f"surrogate/fit_error/{name}", (), errors[name])
            context.io.write_once(self.result, f"surrogate/correction/{name}", (), applied)
        return errors

    def _from_defects(
        self, grid: SparseGrid, fit_errors: dict[str, Floats]
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The fit's part of each estimate, and the whole, which adds the grid's part and is NaN if that is unknown.

        Each state and quantity has its own defect at the nodes, and shares in what the correction gains.
        """
        count, read = len(grid.points), self.result.read
        runs = _NodeRuns(self.result, self.result, range(count), np.eye(count), np.ones(count, bool))
        errors = self._compare(runs, grid.points)
        known, whole, gains, grid_parts = {}, {}, {}, {}
        with np.errstate(all="ignore"):
            for name, fit_error in fit_errors.items():
                scale, scales = read(f"surrogate/size/{name}").max() or 1.0, errors.component_scales[name]
                gains[name] = np.nan_to_num(fit_error / scale / errors.fields[name].mean(axis=1), nan=1.0, posinf=1.0)
                grid_parts[name] = read(f"surrogate/grid_error/{name}") / scale
                path = f"estimates/{name}"
                known[path], whole[path] = fit_error / scale, fit_error / scale + grid_parts[name]
                path = f"component_estimates/{name}"
                known[path] = gains[name][:, None] * np.nan_to_num(errors.components[name], nan=np.inf).mean(axis=1)
                whole[path] = known[path] + read(f"surrogate/component_grid_error/{name}") / np.where(
                    scales > 0, scales, 1.0
                )
            for name, each in errors.quantities.items():
                field, path = self.requests.probes[name].quantity.field, f"quantities/{name}/estimate"
                raw = each.mean(axis=1) * gains.get(field, 1.0)
                known[path], whole[path] = (
                    np.nan_to_num(raw),
                    raw + grid_parts.get(field, grid_parts[self.sizes.fields[0]]),
                )
        return known, whole

    def _state_sc_indication(self, grid: SparseGrid) -> dict[str, Floats]:
        """What the finest level of the grid adds to State SC, which is usually more than the error that is left."""
        points = self.context.space.typical(_TYPICAL_POINTS)
        weights = np.vstack([grid.weights(points), _coarser_weights(grid, points)])
        runs = _TwoInterpolants(self.result, self.result, range(len(points)), weights, np.ones(len(points), bool))
        return {
            path: np.nan_to_num(each.mean(axis=1)) for path, each in self._by_path(self._compare(runs, points)).items()
        }

    def _from_checks(self, grid: SparseGrid) -> tuple[dict[str, Floats], Score]:
        """The mean over the typical check runs. Those that escaped are left out, as such samples are flagged."""
        points, compared = self.result.read(f"{CHECKS}/parameters"), self.result.read(f"{CHECKS}/compared")
        count, everyone = len(points), np.ones(len(points), bool)
        runs = SampleSet(self.result, self.result, range(count), grid.weights(points), everyone, group=CHECKS)
        ours, theirs = (self._by_path(self._compare(runs, points, each)) for each in ("dynamics_sc", "state_sc"))
        solved = np.isfinite(theirs[f"estimates/{self.sizes.fields[0]}"]).all(axis=0)
        typical = solved & (np.arange(count) < typical_count(count))
        if not typical.any():
            return {path: np.full_like(each[:, 0], np.nan) for path, each in ours.items()}, Score(
                np.nan, np.inf, np.inf
            )
        state_sc = self._judged({path: each[:, typical].mean(axis=1) for path, each in theirs.items()})
        escaped = float(1 - compared[typical].mean())
        if escaped > 0.5:
            return {path: np.full_like(each[:, 0], np.inf) for path, each in ours.items()}, Score(
                np.inf, np.inf, state_sc, escaped
            )
        means = {path: each[:, typical & compared].mean(axis=1) for path, each in ours.items()}
        worst = self._judged({path: each[:, solved & compared] for path, each in ours.items()})
        error = self._judged(means)
        return means, Score(error, np.nan_to_num(max(error, worst / _WORST_ALLOWED), nan=np.inf), state_sc, escaped)
