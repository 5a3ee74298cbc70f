"""The matrices of Newton's method, and when their preconditioner is built anew."""

from __future__ import annotations

import weakref
from typing import Any, Protocol, runtime_checkable

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.implicit_solver.petsc_layout import PetscLayout
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup, StepResidual

_REBUILD = 20  # iterations that cost about as much as a new preconditioner
_PATIENCE = 60  # further iterations after which an old one is given up


@runtime_checkable
class RigidMotions(Protocol):
    """A model that knows the motions which its rates do not resist."""

    def rigid_modes(self) -> Floats:
        """(modes, owned, components). Collective over the mesh parts."""


class LinearSystem:
    """One sparsity and one preconditioner for all steps and samples, exact or learned.

    An old preconditioner serves until the iterations that it has added for the present group would
    have paid for a new one. Every method is collective over the mesh parts.
    """

    def __init__(self, model: Model, layout: PetscLayout, ksp: Any) -> None:
        self._model, self._layout, self._ksp = model, layout, ksp
        self.matrix, self.approximation = layout.matrix(), layout.matrix()
        if isinstance(model, RigidMotions):
            layout.give_rigid_modes(self.approximation, model.rigid_modes())
        pattern, held = model.pattern, ~model.free
        self._held_rows: tuple[Any, ...] = (slice(None), *np.nonzero(held[pattern.rows]))
        entries, axes = np.nonzero(model.with_ghosts(held[None].astype(float))[0][pattern.columns])
        self._held_columns = np.s_[:, entries, :, axes]
        nodes, axes = np.nonzero(held)
        self._held_diagonal = np.s_[:, pattern.diagonal[nodes], axes, axes]
        self._most = ksp.getTolerances()[3]
        self._group: weakref.ref[SolveGroup] | None = None
        self._assembled: tuple[float, bytes] | None = None
        self._wasted = self._fewest = self.builds = self.iterations = 0
        self.eager = False
        """Whether every matrix is to get a preconditioner of its own."""
        self.fresh = False
        """Whether the preconditioner was built for the last matrix."""

    def assemble(self, equations: StepResidual, state: Floats, wanted: Flags, stiffness: float) -> None:
        """Prepare a solve at `state`. Lanes that are not `wanted` get the identity, and held rows `stiffness`."""
        group, key = equations.group, (equations.inertia, wanted.tobytes())
        if self._group is None or self._group() is not group:
            self._group, self._assembled, self._wasted = weakref.ref(group), None, 0
        self.fresh = self.eager or not self.builds or self._wasted >= _REBUILD or not self._model.spatial
        if self.fresh or not (group.linear and self._assembled == key):
            self._assembled = key
            self._fill(equations.jacobian(state), wanted, stiffness)
        self._ksp.setTolerances(max_it=self._most if self.fresh else min(self._most, 2 * self._fewest + _PATIENCE))

    def _fill(self, jacobian: Floats, wanted: Flags, stiffness: float) -> None:
        if not np.isfinite(jacobian.sum()):  # it would spread to the other lanes
            jacobian[~np.isfinite(jacobian)] = 0.0
        for lane in np.flatnonzero(~wanted):
            jacobian[lane] = 0.0
            jacobian[lane, self._model.pattern.diagonal] = np.eye(jacobian.shape[2])
        jacobian[self._held_rows] = 0.0
        jacobian[self._held_diagonal] = stiffness
        self._layout.fill(self.matrix, jacobian)
        if self.fresh:  # without the held columns, which would mislead multigrid
            jacobian[self._held_columns] = 0.0
            jacobian[self._held_diagonal] = stiffness
            self._layout.fill(self.approximation, jacobian)
            self.builds, self._wasted = self.builds + 1, 0

    def solved(self) -> None:
        """Note what the last solve cost."""
        count = self._ksp.getIterationNumber()
        self.iterations += count
        self._fewest = count if self.fresh else self._fewest
        self._wasted += max(0, count - self._fewest)
