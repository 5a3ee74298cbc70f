"""A fitted reduced solid: everything that its samples need, and its arrays in a file."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.surrogates.reduced.matrices import RestMatrices
from dynsc_hpc.surrogates.reduced.point_forces import PackedPoints
from dynsc_hpc.surrogates.reduced.points import PointKind, QuadraturePoints

_POINT_ARRAYS = ("rows", "weights", "rest", "units")


@dataclass(frozen=True, eq=False)
class ReducedSystem:
    shapes: Floats
    """The basis on this mesh part: (coordinates, owned, 3). It is orthonormal in the nominal mass."""
    modes: int
    """How many of the coordinates are free. The others follow the prescribed motion."""
    matrices: RestMatrices
    linear_blocks: Ints
    """The blocks whose force is that of the `matrices`. The others' force is summed over the `points`."""
    points: list[QuadraturePoints]
    step: float
    """The longest explicit step."""
    reach: float
    """The largest norm of the coordinates in the collocation runs."""
    added_mass: Floats
    """Each coordinate's mass is raised by this share, which slows the stiffest modes and so lengthens the step."""
    hot_spots: dict[str, list[QuadraturePoints]] = field(default_factory=dict)
    """For each quantity that is followed at every step: the nodes or elements at which its peak may lie."""

    @property
    def coordinates(self) -> int:
        return len(self.shapes)

    @cached_property
    def packed(self) -> PackedPoints:
        return PackedPoints(self.points, self.coordinates)

    @property
    def point_count(self) -> int:
        return sum(len(each.weights) for each in self.points)

    def arrays(self) -> dict[str, Any]:
        """All but the `shapes`, as every rank has it."""
        arrays = {
            name: np.array(getattr(self, name)) for name in ("modes", "linear_blocks", "step", "reach", "added_mass")
        }
        arrays |= {f"matrices/{each.name}": getattr(self.matrices, each.name) for each in fields(self.matrices)}
        for name, pieces in self.hot_spots.items():
            arrays |= _point_arrays(f"hot_spots/{name}/", pieces)
        return arrays | _point_arrays("", self.points)

    @classmethod
    def of_arrays(cls, shapes: Floats, read: Callable[[str], Any], followed: Iterable[str]) -> ReducedSystem:
        matrices = RestMatrices(*(read(f"matrices/{each.name}") for each in fields(RestMatrices)))
        spots = {name: _read_points(f"hot_spots/{name}/", read) for name in followed}
        modes, step, reach = (read(name).item() for name in ("modes", "step", "reach"))
        return cls(
            shapes,
            modes,
            matrices,
            read("linear_blocks"),
            _read_points("", read),
            step,
            reach,
            read("added_mass"),
            spots,
        )


def _point_arrays(prefix: str, pieces: list[QuadraturePoints]) -> dict[str, Any]:
    arrays = {f"{prefix}point_sets": np.array([(each.kind, each.owner) for each in pieces], int).reshape(-1, 2)}
    for k, each in enumerate(pieces):
        arrays |= {f"{prefix}points/{k}/{name}": getattr(each, name) for name in _POINT_ARRAYS}
    return arrays


def _read_points(prefix: str, read: Callable[[str], Any]) -> list[QuadraturePoints]:
    return [
        QuadraturePoints(PointKind(kind), owner, *(read(f"{prefix}points/{k}/{name}") for name in _POINT_ARRAYS))
        for k, (kind, owner) in enumerate(read(f"{prefix}point_sets").tolist())
    ]
