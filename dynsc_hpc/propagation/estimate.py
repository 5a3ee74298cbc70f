"""The estimate of Dynamics SC's average error, from check runs or else from the defects. It uses no exact sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.stored_errors import Estimates, StoredErrors, for_the_answer, has_checks
from dynsc_hpc.storage.result_layout import Sizes
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_SAMPLES, _SAMPLES_BY_COMPONENT = 512, 64  # enough for a mean
_TYPICAL_POINTS = 8
_WORST_ALLOWED = 10  # one check run may miss by so many times the tolerance


class SurrogateScore(NamedTuple):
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


@dataclass(frozen=True)
class Estimator:
    """Writes the estimates of the surrogate whose defects and check runs are in `result`. All is collective."""

    context: JobContext
    result: SharedFile
    sizes: Sizes
    requests: OutputRequests

    def write(self, correction: Correction, share: float = 1.0) -> SurrogateScore:
        """`share` is that of the samples whose answer comes from the surrogate."""
        context, surrogate = self.context, correction.surrogate
        self.result.flush()
        self._write_fit_errors(correction)
        self.result.flush()
        errors = StoredErrors(
            context.ranks.world, self.result, self.sizes, self.requests, context.space.names, surrogate.grid
        )
        estimates, score = (
            self._from_checks(errors) if has_checks(self.result) else self._from_defects(errors, surrogate)
        )
        for path, values in estimates.items():
            context.io.write_once(self.result, path, (), for_the_answer(values, share))
        on_grid_only = any(self.result.read(f"surrogate/grid_error/{name}").any() for name in self.sizes.fields)
        return score._replace(round_off=surrogate.exact_until(context.study.time.steps) and not on_grid_only)

    def write_derived(self, grid: SparseGrid, share: float) -> None:
        """The estimates to which the tolerance does not apply, and which therefore only the chosen surrogate needs."""
        context = self.context
        errors = StoredErrors(context.ranks.world, self.result, self.sizes, self.requests, context.space.names, grid)
        for path, values in errors.of_derived_fields().items() if self.requests.derived.estimated else ():
            context.io.write_once(self.result, path, (), for_the_answer(values, share))

    def _judged(self, estimates: Estimates) -> float:
        """The largest of the estimates that the tolerance applies to: a displacement as a whole, or each state."""
        model = self.context.model
        states = f"estimates/{model.fields[0]}" if model.translation_invariant else "component_estimates/"
        judged = [each.max() for path, each in estimates.items() if path.startswith((states, "quantities/"))]
        return float(np.max(judged))

    def _from_checks(self, errors: StoredErrors) -> tuple[Estimates, SurrogateScore]:
        found = errors.on_checks()
        error, worst, state_sc = map(self._judged, (found.mean, found.worst, found.state_sc))
        indication = np.inf if np.isnan(error) else max(error, worst / _WORST_ALLOWED)
        if not error <= self.context.study.accuracy.tolerance < indication:
            return found.mean, SurrogateScore(error, indication, state_sc, found.escaped)
        # One run shows a part of the range in which the surrogate fails, and which the others have missed.
        raised = {path: np.maximum(each, found.worst[path] / _WORST_ALLOWED) for path, each in found.mean.items()}
        return raised, SurrogateScore(indication, indication, state_sc, found.escaped)

    def _from_defects(self, errors: StoredErrors, surrogate: Surrogate) -> tuple[Estimates, SurrogateScore]:
        known, estimates = errors.from_defects()
        if isinstance(surrogate, SindySurrogate) and surrogate.fits.latest.fit.undetermined:
            for values in estimates.values():
                values[1:] = np.nan
        state_sc = self._judged(errors.state_sc_indication(self.context.space.typical(_TYPICAL_POINTS)))
        if np.isnan(error := self._judged(estimates)):
            return estimates, SurrogateScore(
                error, state_sc if surrogate.always_corrected else self._judged(known), state_sc
            )
        return estimates, SurrogateScore(error, error, state_sc)

    def _write_fit_errors(self, correction: Correction) -> None:
        """The mean norm of what the correction leaves of the defect, for each field: (times,)."""
        context, groups = self.context, self.context.ranks.groups
        weights = correction.surrogate.grid.weights(context.space.samples[:_SAMPLES])
        mine = range(self.sizes.times)[groups.share(self.sizes.times)]
        for name in self.sizes.fields:
            found = np.empty((len(mine), 2 + self.sizes.components))
            for row, index in zip(found, mine, strict=True):
                defect = correction.defect(index, name)
                row[:2] = defect.error(weights), defect.weight
                row[2:] = correction.component_errors(defect, weights[:_SAMPLES_BY_COMPONENT])
            found = groups.concatenate(found)
            parts = {"fit_error": found[:, 0], "correction": found[:, 1], "component_fit_error": found[:, 2:]}
            for path, values in parts.items():
                context.io.write_once(self.result, f"surrogate/{path}/{name}", (), values)
