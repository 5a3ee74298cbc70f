"""Monomials where they are exact: their degrees and coefficients are found from calls of the model."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.surrogates.chebyshev_series import chebyshev_points, needed_degree
from dynsc_hpc.surrogates.region import widened
from dynsc_hpc.surrogates.sindy.coefficient_grid import coefficient_grid
from dynsc_hpc.surrogates.sindy.model_calls import ModelCalls
from dynsc_hpc.surrogates.sindy.monomial_library import MonomialLibrary
from dynsc_hpc.surrogates.sindy.monomial_terms import count_monomials, list_monomials, variables_of
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.surrogates.sindy.sparse_polynomials import design, find_monomials, least_squares
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer
from dynsc_hpc.surrogates.surrogate import Footprint, TrainingData
from dynsc_hpc.uncertainty import designs
from dynsc_hpc.uncertainty.space import ParameterSpace

_HIGHEST_DEGREE, _HIGHEST_LOCAL_DEGREE = 8, 4
_LINES, _LINE_POINTS = 3, 13
_NOISE = 1e-13  # of an equation's size, in a Chebyshev coefficient
_ROUND_OFF, _NEAR_ROUND_OFF = 1e-12, 1e-9
_FAR = 30.0  # a fit that also holds for states so many times larger is taken to hold for all
_PROBES, _WIDE_PROBES, _CORNERS = 8, 128, 64
_LISTED_TERMS = 300  # a library of the study's own degree is listed whole if it is no larger
_MOST_MESH_TERMS = 300
_MOST_POINTS, _MOST_COEFFICIENTS = 2000, 20_000_000
_POINTS_AT_ONCE = 4


class ExactMonomials(SindySurrogate):
    """It steps aside unless the rates are a polynomial of the states. It is stored as any monomial fit is."""

    reads_snapshots = samples_early = interpolates = False
    reads_range = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.name = "monomial"  # type: ignore[misc]  # on the class, it would replace the library of that name

    def check(self) -> None:
        return

    def footprint(self) -> Footprint:
        return Footprint()

    def widths(self, runs: int) -> list[int]:
        return self.model.vector_widths(runs)

    def plan(self) -> str:
        return "monomial, if that is exact"

    def prepare(self, runs: Ensemble) -> None:
        return

    def advance_runs(self, runs: Ensemble, step: int) -> None:
        runs.advance_to(step)

    def observe(self, snapshots: SnapshotBuffer, runs: Ensemble) -> None:
        return

    def fit(self, data: TrainingData, richness: int) -> bool:
        if richness or self.model.reads_time:
            return False
        calls, probes = ModelCalls(self.model, self.io.ranks.world, data.check_stop), data.space.typical(_PROBES)
        region = widened(data.reached)
        if (degrees := self._degrees(calls, probes, region)) is None:
            return False
        around_zero = np.abs(region).max(axis=0) * np.array([[-1.0], [1.0]])
        # Monomials are far better conditioned around zero, if the polynomial holds there.
        if self._degrees(calls, probes, _FAR * around_zero) is not None and self._fit_in(calls, probes, around_zero):
            boxes = (region, _FAR * around_zero)
            if (misfit := max(self._misfit(calls, probes, box) for box in boxes)) <= _ROUND_OFF:
                return self._holds_widely(calls, data.space, region) and self._settle(calls, misfit, region, None)
        # In a narrow region any smooth function looks like a polynomial of some high degree.
        if degrees.max() > _HIGHEST_LOCAL_DEGREE or not self._fit_in(calls, probes, region, degrees):
            return False
        misfit = self._misfit(calls, probes, region)
        exact = misfit <= _ROUND_OFF and self._holds_widely(calls, data.space, region)
        return exact and self._settle(calls, misfit, region, region)

    def _holds_widely(self, calls: ModelCalls, space: ParameterSpace, box: Floats) -> bool:
        """The rates may switch where several parameters are extreme together, which the few probes would miss."""
        corners = space.from_unit(np.round(designs.latin_hypercube(_CORNERS, len(space.names), seed=0)))
        points = np.clip(np.vstack([np.unique(corners, axis=0), space.typical(_WIDE_PROBES)]), *self.grid.box.T)
        groups, states = np.array_split(points, len(points) // _PROBES), 1 if self.model.spatial else 4
        return all(self._misfit(calls, each, box, states) <= _NEAR_ROUND_OFF for each in groups)

    def _settle(self, calls: ModelCalls, misfit: float, box: Floats, region: Floats | None) -> bool:
        """Note how good the fit is, and for which states and parameters."""
        self.adopt(Fit(self.fits.latest.fit.coefficients, misfit))
        self.region = region
        low, high = self.grid.box.T
        beyond = np.array([low - (high - low), high + (high - low)])
        beyond = np.where(beyond * self.grid.box.T > 0, beyond, self.grid.box.T / 2)  # a parameter keeps its sign
        everywhere = self._misfit(calls, beyond, box) <= _NEAR_ROUND_OFF
        self.parameter_range = np.tile([-np.inf, np.inf], (len(low), 1)) if everywhere else self.grid.box.copy()
        return True

    def _degrees(self, calls: ModelCalls, probes: Floats, box: Floats) -> Ints | None:
        """Each equation's degree along random lines through `box`; None if any is no polynomial."""
        along, found = (chebyshev_points(_LINE_POINTS)[:, None, None] + 1) / 2, []
        for point in probes[:_LINES]:
            start, end = calls.states(box, 2)
            found.append(calls.rates(point[None], start + along * (end - start))[0])
        world, values = self.io.ranks.world, np.concatenate(found, axis=1).T  # (components, lines at nodes, points)
        noise = _NOISE * world.max(np.abs(values).max(axis=(1, 2), initial=0.0))
        degrees = world.max(needed_degree(np.pad(values, ((0, 0), (0, 1), (0, 0))), noise))
        return degrees if degrees.max() <= _HIGHEST_DEGREE else None

    def _fit_in(self, calls: ModelCalls, probes: Floats, box: Floats, degrees: Ints | None = None) -> bool:
        degrees = self._degrees(calls, probes, box) if degrees is None else degrees
        if degrees is None:
            return False
        for name in ("library", "fits"):
            vars(self).pop(name, None)
        coefficients = (self._fit_mesh if self.model.spatial else self._fit_ode)(calls, probes, box, degrees)
        if coefficients is None or self.io.ranks.world.any(not np.isfinite(coefficients).all()):
            return False
        self.adopt(Fit(coefficients, 0.0))
        return True

    def _points(self, calls: ModelCalls, probes: Floats, box: Floats) -> Floats:
        """The parameter points at which to fit, once `exponents` is set."""
        assert self.exponents is not None
        each = self.model.total * len(self.model.components) * len(self.exponents)
        most = max(len(self.grid.points), min(_MOST_POINTS, _MOST_COEFFICIENTS // each))
        grid = coefficient_grid(calls, self.grid, probes, calls.states(box, 4), most)
        self.finer_grid = None if grid == self.grid else grid
        return grid.points

    def _fit_ode(self, calls: ModelCalls, probes: Floats, box: Floats, degrees: Ints) -> Floats | None:
        if (by_equation := find_monomials(calls, probes[:_LINES], box, degrees)) is None:
            return None
        size, degree = len(degrees), self.study.learning.degree
        variables = variables_of(self.model, 0)
        listed = degree if count_monomials(variables, degree, degree) <= _LISTED_TERMS else 0
        usual = (tuple(component for _, component in each) for each in list_monomials(variables, listed, listed))
        monomials = sorted({*usual}.union(*by_equation), key=lambda each: (len(each), each))
        self.exponents = np.array([np.bincount(np.array(each, int), minlength=size) for each in monomials])
        points, states = self._points(calls, probes, box), calls.states(box, 3 * max(map(len, by_equation)) + 4)
        rates, column = calls.rates(points, states)[:, :, 0], {each: k for k, each in enumerate(monomials)}
        coefficients = np.zeros((len(points), 1, size, len(monomials)))
        for equation, own in enumerate(by_equation):
            fitted = least_squares(design(states[:, 0], own), rates[:, :, equation].T)
            coefficients[:, 0, equation, [column[each] for each in own]] = fitted.T
        return self.io.ranks.world.broadcast(coefficients)

    def _fit_mesh(self, calls: ModelCalls, probes: Floats, box: Floats, degrees: Ints) -> Floats | None:
        """With the lowest degree in the differences between neighbours that is exact."""
        model, degree = self.model, max(1, int(degrees.max()))
        variables = variables_of(model, model.region.neighbours.shape[1])
        for coupling in range(1, degree + 1):
            if count_monomials(variables, degree, coupling) > _MOST_MESH_TERMS:
                break
            monomials = list_monomials(variables, degree, coupling)
            self.exponents = np.array([[each.count(variable) for variable in variables] for each in monomials])
            library = MonomialLibrary(model, model.region.neighbours, exponents=self.exponents)
            states = calls.states(box, 2 * len(monomials) + 8)
            if self.io.ranks.world.max(self._regress(calls, library, probes[:1], states).misfit) <= _ROUND_OFF:
                points = self._points(calls, probes, box)
                some = np.array_split(points, -(-len(points) // _POINTS_AT_ONCE))
                return np.concatenate([self._regress(calls, library, each, states).coefficients for each in some])
        return None

    def _regress(self, calls: ModelCalls, library: MonomialLibrary, points: Floats, states: Floats) -> Fit:
        regression = Regression(library, Batch(tuple(self.study.parameters), points), self.io.ranks.world.alone())
        for run, point in enumerate(points):
            regression.fold(
                run, np.ascontiguousarray(states), calls.rates(point[None], states)[0], np.arange(len(states))
            )
        return regression.fit()

    def _misfit(self, calls: ModelCalls, points: Floats, box: Floats, count: int | None = None) -> float:
        """The worst equation's relative error, at `count` new states and at parameter `points` off the grid."""
        states = calls.states(box, count or (4 if self.model.spatial else 32))
        exact, fit = calls.rates(points, states), self.fits.latest
        weights, terms = fit.weigh(points), self.fits.latest.fit.coefficients
        if self.model.spatial:
            by_node = np.ascontiguousarray(states.transpose(1, 2, 0))
            nodes, blank = slice(0, self.model.owned), np.zeros((self.model.owned, *by_node.shape[1:]))
            values = self.library.design(by_node, blank, nodes)[:, : terms.shape[3]]
        else:
            values = (states[:, 0, None, :] ** np.asarray(self.exponents)).prod(axis=2).T[None]
        learned = np.einsum("pnct,nts->psnc", np.tensordot(weights, terms, axes=1), values)
        with np.errstate(all="ignore"):
            scales = calls.norms(exact).max(axis=0)
            errors = calls.norms(learned - exact) / np.where(scales > 0, scales, 1.0)
        return float(np.nan_to_num(errors, nan=np.inf).max())
