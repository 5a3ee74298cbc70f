"""The schemes by name, and what they need before any work."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from dynsc_hpc.errors import InputError
from dynsc_hpc.models.conditions import Conditions
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.models.rigid import loose_body
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.stepping import explicit, implicit, petsc
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.study.schema import SolidModel, Study

Scheme: TypeAlias = Callable[[Tile, int, int], None]
"""Advances a tile from one step to a later one, collectively over the mesh parts."""

_EXPLICIT: dict[str, Scheme] = {"euler": explicit.euler, "rk4": explicit.rk4, "verlet": explicit.verlet}
_IMPLICIT: dict[str, implicit.Step] = {
    "backward-euler": implicit.backward_euler,
    "newmark": implicit.newmark,
    "quasistatic": implicit.quasistatic,
}


def find_scheme(study: Study) -> Scheme:
    name = study.time.scheme
    return _EXPLICIT.get(name) or partial(implicit.advance, _IMPLICIT[name])


def check_scheme(study: Study, world: Team, domain: Domain | None) -> None:
    """Refuse a scheme that lacks PETSc, or has no solution on root's `domain`. Collective."""
    if study.time.scheme in _EXPLICIT:
        return
    with world.together():
        petsc.make_snes(study, world.alone(), 2, 1).destroy()
        if study.time.scheme == "quasistatic" and domain and domain.mesh and isinstance(study.model, SolidModel):
            free = Conditions(study.model.conditions, domain.mesh, len(domain.coordinates), study.time.start).free
            if loose := loose_body(domain.mesh, free):
                raise InputError(
                    f"{study.source}: model.conditions: {loose}. So it has no single equilibrium. "
                    'Hold it with a prescribed_displacement, or use time.scheme = "newmark".'
                )
