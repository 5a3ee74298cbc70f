"""Implicit schemes. Each advances a tile from step `start` to `stop`, collectively over the mesh parts.

A step begins by committing the state before it, so one that fails and is cut leaves no history behind.
The fields here are a solve group's: (fields, owned, components, lanes).
"""

from __future__ import annotations

from abc import abstractmethod
from typing import TypeAlias

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.stepping.implicit_solver import petsc
from dynsc_hpc.stepping.implicit_solver.petsc_newton import PetscNewton
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup, StepResidual
from dynsc_hpc.stepping.implicit_solver.scipy_newton import ScipyNewton
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.study.schema import Study

CUTS, CUTS_AT_KINKS = 4, 8
"""How often a step that fails is halved. Yield and contact may need shorter steps than smooth models do."""
_GROUP_ENTRIES = 400_000  # small runs share one matrix of this size, and so the cost of each call
_ENTRY_BYTES = 12  # of a sparse matrix: a value and its column
_COPIES = 6  # of the matrix, while it is assembled and preconditioned
_FILL = 0.8  # LU factors have about this many times the matrix's entries, times the cube root of the nodes
_KRYLOV_BYTES = 800  # for each unknown, of GMRES's vectors

Outcome: TypeAlias = tuple[Floats, dict[int, str]]
"""The fields after a step, and the reason for each lane that failed."""


def _entries(model: Model) -> int:
    """Of one run's whole matrix."""
    return int(model.shared("entries", lambda: model.parts.sum(len(model.pattern.rows))) * len(model.components) ** 2)


class ImplicitScheme(Scheme):
    """A scheme whose step solves equations by Newton's method. A subclass writes that one step."""

    takes_contact = True

    @classmethod
    def check(cls, study: Study, world: Team, mesh_parts: int) -> None:
        with world.together():
            present = petsc.is_present()
            if present or study.time.petsc_options:
                petsc.check_options(study, world.alone())
        if world.any(present) and world.any(not present):
            raise InputError(f"{study.source}: time.scheme: only some ranks can import petsc4py. Install it for all.")

    @classmethod
    def work_bytes(cls, model: Model) -> int:
        """About what the matrices and their preconditioner take on this rank. Collective over the mesh parts."""
        entries, unknowns = _entries(model), model.total * len(model.components)
        lanes = max(1, _GROUP_ENTRIES // entries)
        dimension = model.region.coordinates.shape[1]
        factors = _ENTRY_BYTES * entries * (1 + _FILL * model.total ** (1 / 3) * (dimension > 1))
        if not petsc.is_present():
            return int(lanes * (_COPIES * _ENTRY_BYTES * entries + factors))
        shared = (_COPIES * _ENTRY_BYTES * entries + _KRYLOV_BYTES * unknowns) / model.parts.size
        return int(lanes * (shared + (factors if unknowns <= petsc.MOST_DIRECT else 0)))

    def begin(self, group: SolveGroup, step: int, fields: Floats, wanted: Flags) -> None:
        """Prepare a step of the clock, which may then be cut into several calls of `step`."""

    @abstractmethod
    def step(self, group: SolveGroup, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
        """One step of this `size`, from the `fields` at `time`, for the `wanted` lanes."""

    def solve(self, equations: StepResidual, guesses: list[Floats], wanted: Flags) -> Outcome:
        model = equations.group.model
        solver = PetscNewton if model.shared("has PETSc", petsc.is_present) else ScipyNewton
        return solver.of(model, len(wanted)).solve(equations, guesses, wanted)

    def _cutting(
        self, group: SolveGroup, time: float, size: float, fields: Floats, wanted: Flags, cuts: int
    ) -> Outcome:
        """One step, or two of half the size for the lanes where it fails."""
        after, failures = self.step(group, time, size, fields, wanted)
        if group.contact:
            accepted = wanted & ~np.isin(np.arange(len(wanted)), list(failures))
            group.contact.settle(fields, after, group.lanes, accepted, 1.0 if self.static else 0.5)
        if not (failures and cuts):
            return after, failures
        again = np.isin(np.arange(len(wanted)), list(failures))
        failures = {}
        for begin in (time, time + size / 2):
            if again.any():
                fields, lost = self._cutting(group, begin, size / 2, fields, again, cuts - 1)
                again[list(lost)] = False
                failures |= lost
        return np.where(again, fields, after), failures

    def advance(self, tile: Tile, start: int, stop: int) -> None:
        """A lane that fails becomes NaN, and leaves its account in the tile."""
        model = tile.model
        width = max(1, _GROUP_ENTRIES // _entries(model))
        for first in range(0, len(tile.runs), width):
            lanes = slice(first, min(first + width, len(tile.runs)))
            group, fields = SolveGroup(tile, lanes), tile.fields[:, : model.owned, :, lanes]
            sound = model.parts.min(np.array(np.isfinite(fields).all(axis=(0, 1, 2)), np.uint8)).astype(bool)
            cuts = CUTS_AT_KINKS if group.has_kinks else CUTS
            for number in range(start, stop):
                if not sound.any():
                    break
                size = model.study.time.size(number)
                self.begin(group, number, fields, sound)
                after, failures = self._cutting(group, tile.time(number), size, fields, sound, cuts)
                for lane, reason in failures.items():
                    sound[lane] = False
                    account = f"the solve did not converge, even in steps {2**cuts} times smaller ({reason})"
                    tile.failures[first + lane] = number + 1, account
                fields[...] = np.where(sound, after, np.nan)
                tile.note_range()
