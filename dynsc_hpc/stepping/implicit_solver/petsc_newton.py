"""Newton's method through PETSc's SNES, for runs that converge or fail each on its own."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags
from dynsc_hpc.errors import RunError
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.implicit_solver import petsc
from dynsc_hpc.stepping.implicit_solver.linear_system import LinearSystem
from dynsc_hpc.stepping.implicit_solver.petsc_layout import PetscLayout
from dynsc_hpc.stepping.implicit_solver.step_solver import StepSolver

_LOOSEST, _TIGHTEST = 1e-4, 1e-13  # a linear solve's relative tolerance
_NAN = "DIVERGED_FNORM_NAN"
_NOT_FINITE = -4  # the code of that reason, whose name differs between versions of PETSc


class PetscNewton(StepSolver):
    library = "PETSc"

    def __init__(self, model: Model, lanes: int) -> None:
        super().__init__(model, lanes)
        self._petsc = petsc.load(model.study)
        self._layout = PetscLayout(self._petsc, model, lanes)
        self._open_solver()

    def _open_solver(self) -> None:
        model, layout = self._model, self._layout
        self._snes = snes = petsc.make_snes(model.study, model.parts, model.total, len(model.components))
        self._ksp = snes.getKSP()
        self.linear = LinearSystem(model, layout, self._ksp)
        self._unknowns, self._residual = layout.vector(), layout.vector()
        snes.setFunction(self._function, self._residual)
        snes.setJacobian(self._jacobian, self.linear.matrix, self.linear.approximation)
        snes.setLineSearchPreCheck(self._shorten)
        snes.setConvergenceTest(self._test)
        self._forcing = not self._petsc.Options(snes.getOptionsPrefix()).hasName("ksp_rtol")

    def close(self) -> None:
        linear = self.linear
        petsc.forget_options(self._model.study, self._snes)
        for each in (self._ksp, self._snes, linear.matrix, linear.approximation, self._unknowns, self._residual):
            each.destroy()

    def _attempt(self, wanted: Flags) -> None:
        self._wanted, self._open, self.history = wanted, wanted.copy(), []
        self._shares = np.ones(self._lanes)
        self._latest = np.where(np.isfinite(self._solution), self._solution, 0.0)
        self._layout.write(self._unknowns, self._latest)
        try:
            self._snes.solve(None, self._unknowns)
        except self._petsc.Error as error:
            raise RunError(str(petsc.refusal(self._model.study, error))) from None
        if self.linear.builds:
            self._model.shared("unused PETSc options", self._warn_of_unused_options)
        left, reason = np.flatnonzero(self._open), petsc.reason_name(self._snes)
        if not left.size:
            return
        if reason == "DIVERGED_LINEAR_SOLVE":
            reason += f" ({petsc.reason_name(self._ksp)})"
            fresh = self.linear.fresh
            self.close()  # PETSc's objects remember a zero pivot
            self._open_solver()
            # Either the preconditioner was too old, or one lane has spoilt the solve for all.
            if not fresh or left.size > 1:
                for some in np.array_split(left, 1 + fresh):
                    self.linear.eager = True
                    self._attempt(np.isin(np.arange(len(wanted)), some))
                self.linear.eager = False
                return
        self._failures.update(dict.fromkeys(left.tolist(), reason))

    def _warn_of_unused_options(self) -> None:
        """After a solve, since the options of a preconditioner's parts are read only when it is built."""
        study = self._model.study
        if unused := petsc.unused_options(study, self._snes):
            logging.getLogger("dynsc_hpc").warning(
                "%s: time.petsc_options: PETSc did not use -%s. Check the spelling, and that its solver is chosen.",
                study.source,
                ", -".join(unused),
            )

    def _function(self, snes: Any, unknowns: Any, out: Any) -> None:
        residual = self._equations.residual(self._layout.read(unknowns), self._stiffness)
        broken = self._open & ~np.isfinite(self._norms(residual)[0])
        self._failures.update(dict.fromkeys(np.flatnonzero(broken).tolist(), _NAN))
        self._open &= ~broken
        self._layout.write(out, np.where(self._open, residual, 0.0))

    def _jacobian(self, snes: Any, unknowns: Any, matrix: Any, approximation: Any) -> None:
        self.linear.assemble(self._equations, self._layout.read(unknowns), self._wanted, self._stiffness)

    def _shorten(self, unknowns: Any, step: Any) -> bool:
        """Scale each lane's part of the `step`, which PETSc subtracts."""
        self._shares = np.ones(self._lanes)
        if self._equations.group.has_kinks:
            state, change, residual = map(self._layout.read, (unknowns, step, self._residual))
            self._shares = self._search_line(state, -change, residual, self._open)
            self._layout.write(step, self._shares * change)
        return True

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """Close the lanes whose residual or last change is small, and say how well to solve for the rest."""
        reasons, (rtol, atol, stol, most) = snes.ConvergedReason, snes.getTolerances()
        state, residual = self._layout.read(self._unknowns), self._layout.read(self._residual)
        size, change, extent = self._norms(residual, state - self._latest, state)
        self._latest = state
        self.history.append(size)
        if iteration:
            self.linear.solved()
        self._scale = size if self._scale is None else self._scale
        goal = np.maximum(rtol * self._scale, atol)
        done = self._open & ((size <= goal) | (bool(iteration) & (change <= stol * extent * self._shares)))
        self._solution[..., done] = state[..., done]
        self._open &= ~done
        if not self._open.any():
            return _NOT_FINITE if self._failures else reasons.CONVERGED_FNORM_RELATIVE
        if done.any():
            self._layout.write(self._residual, np.where(self._open, residual, 0.0))
        if self._forcing:  # no more digits than the goal needs, or than Newton's own error leaves
            left = size[self._open]
            useful = 0.0 if self._equations.group.linear else min(_LOOSEST, (left / self._scale[self._open]).max())
            needed = 0.3 * goal[self._open].min() / np.linalg.norm(left)
            self._ksp.setTolerances(rtol=max(needed, useful, _TIGHTEST))
        return reasons.DIVERGED_MAX_IT if iteration >= most else 0
