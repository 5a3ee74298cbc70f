"""Empirical cubature: a few of the mesh's points, with positive weights, that give the whole mesh's reduced force.

The whole mesh is visited once, for the forces that are to be matched. The points are then chosen from a random pool
whose size does not depend on the mesh, and in which points of high stress or strain are the likelier.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.surrogates.reduced.material_replay import MaterialReplay
from dynsc_hpc.surrogates.reduced.nonnegative_least_squares import sparse_fit
from dynsc_hpc.surrogates.reduced.points import QuadraturePoints, joined

_POOL_A_COORDINATE, _SMALLEST_POOL = 40, 1024
_ELEMENT_COST = 3  # of the pool's room, against one point
_STRESS_MODES_A_COORDINATE = 2
_UNRESOLVED = 0.1  # of the allowed error: stress modes that add up to less are left out


class BlockIntegral(NamedTuple):
    """What one pass over a block, or over a pressure's faces, has found on this rank."""

    force: Floats
    """(times, runs, coordinates), summed over all ranks."""
    units: Ints
    sizes: Floats
    """For each unit: its volume, its strain energy in the scaled basis, its stress energy and its room in the pool."""


def _uniform(units: Ints) -> Floats:
    """A number in (0, 1] for each unit that looks random, by the finaliser of SplitMix64."""
    bits = units.astype(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits.astype(float) + 1) / 2.0**64


class _Contributions:
    """For each unit of a pool, the work of each stress field on each scaled coordinate: a `Columns`."""

    def __init__(self, tests: Floats, stresses: Floats, sizes: Ints) -> None:
        """`tests` is (points, 9, coordinates), `stresses` (points, 9, fields), and `sizes` each unit's points."""
        self._tests, self._stresses, self._sizes, self._first = tests, stresses, sizes, np.cumsum(sizes) - sizes

    def _rows(self, unit: int) -> tuple[Floats, Floats]:
        span = slice(self._first[unit], self._first[unit] + self._sizes[unit])
        return self._tests[span].reshape(-1, self._tests.shape[2]), self._stresses[span].reshape(
            9 * self._sizes[unit], -1
        )

    def norms(self) -> Floats:
        pairs = map(self._rows, range(len(self._sizes)))
        return np.sqrt(np.abs([np.vdot(tests @ tests.T, stresses @ stresses.T) for tests, stresses in pairs]))

    def products(self, vector: Floats) -> Floats:
        count, fields = self._tests.shape[2], self._stresses.shape[2]
        spread = self._stresses.reshape(-1, fields) @ vector.reshape(count, fields).T
        points = np.einsum("pk,pk->p", spread.reshape(len(self._tests), -1), self._tests.reshape(len(self._tests), -1))
        return np.add.reduceat(points, self._first)

    def take(self, columns: Ints) -> Floats:
        return np.array([(tests.T @ stresses).ravel() for tests, stresses in map(self._rows, columns)])


class RestStiffness(NamedTuple):
    """The stiffness at rest that a cubature should also match, so that no mode is left without resistance."""

    moduli: dict[int, Floats]
    """(9, 9), by block."""
    matrix: Floats
    allowed: float
    """The error in the scaled matrix, in the Frobenius norm."""


@dataclass(frozen=True, eq=False)
class Cubature:
    """An error in a force counts as `scales` times that, for each coordinate. Every method is collective."""

    world: Team
    replay: MaterialReplay
    scales: Floats
    check_stop: Callable[[], None]

    def integrate(self, pieces: Iterable[QuadraturePoints]) -> BlockIntegral:
        replay, units, sizes = self.replay, [np.zeros(0, int)], [np.zeros((0, 4))]
        force = np.zeros_like(replay.coordinates[replay.wanted])
        with self.world.together():
            for piece in pieces:
                self.check_stop()
                own, stress_squares = replay.forces(piece)
                force += own
                densities = 1.0, (piece.rows**2 @ self.scales**2).sum(axis=1), stress_squares
                room = np.full(len(piece.units), 1.0 if piece.unit_size == 1 else _ELEMENT_COST)
                sizes.append(np.column_stack([*(piece.by_unit(piece.weights * each) for each in densities), room]))
                units.append(piece.units)
        return BlockIntegral(self.world.sum(force), np.concatenate(units), np.concatenate(sizes))

    def _pool(
        self, integrals: list[BlockIntegral], pieces: Iterable[QuadraturePoints]
    ) -> tuple[list[QuadraturePoints], Floats]:
        """By priority sampling. Each unit comes with how many of the mesh's it stands for."""
        world, room = self.world, max(_SMALLEST_POOL, _POOL_A_COORDINATE * len(self.scales))
        units, sizes = np.concatenate([it.units for it in integrals]), np.concatenate([it.sizes for it in integrals])
        totals = world.sum(sizes[:, :3].sum(axis=0))
        importance = sizes[:, :3] @ np.divide(1.0, totals, out=np.zeros(3), where=totals > 0)
        priorities = importance / _uniform(units)
        best = np.argsort(-priorities)[: room + 1]
        offers = world.concatenate(np.column_stack([priorities, sizes[:, 3]])[best])
        offers = offers[np.argsort(-offers[:, 0])]
        threshold = offers[np.cumsum(offers[:, 1]) > room, 0].max(initial=0.0)
        taken = priorities > threshold
        mine = [piece.take(np.flatnonzero(np.isin(piece.units, units[taken]))) for piece in pieces]
        shares = dict(zip(units[taken].tolist(), np.maximum(threshold / importance[taken], 1.0), strict=True))
        gathered = world.allgather((joined(mine), shares))
        pool = joined([piece for own, _ in gathered for piece in own])
        shares = {unit: share for _, own in gathered for unit, share in own.items()}
        return pool, np.array([shares[unit] for piece in pool for unit in piece.units.tolist()])

    def choose(
        self,
        integrals: list[BlockIntegral],
        pieces: Iterable[QuadraturePoints],
        allowed: float,
        stiffness: RestStiffness | None = None,
    ) -> list[QuadraturePoints]:
        """Points among `pieces` whose scaled forces miss those of their `integrals` by at most `allowed` in all."""
        pool, shares = self._pool(integrals, pieces)
        force = np.sum([each.force for each in integrals], axis=0).reshape(-1, len(self.scales))
        return self.world.on_root(lambda: self._fit(pool, shares, force, allowed, stiffness))

    def _fit(
        self,
        pool: list[QuadraturePoints],
        shares: Floats,
        force: Floats,
        allowed: float,
        stiffness: RestStiffness | None,
    ) -> list[QuadraturePoints]:
        scales, sizes = self.scales, np.concatenate([np.full(len(it.units), it.unit_size) for it in pool])
        tests = np.concatenate([piece.rows for piece in pool]) * scales
        stresses = self.replay.stresses(pool)
        weighted = stresses * (np.sqrt(shares.repeat(sizes)) * np.linalg.norm(tests, axis=(1, 2)))[:, None]
        weighted = weighted.reshape(len(stresses), -1)
        energies, mixes = np.linalg.eigh(weighted @ weighted.T)
        target = scales[:, None] * force.T @ mixes / allowed
        resolved = np.cumsum((target**2).sum(axis=0) + energies.clip(0) / allowed**2) > _UNRESOLVED**2
        leading = np.flatnonzero(resolved)[-_STRESS_MODES_A_COORDINATE * len(scales) :]
        fields, target = np.tensordot(stresses, mixes[:, leading] / allowed, (0, 0)), target[:, leading]
        del stresses, weighted
        if stiffness is not None:
            linear = np.concatenate([piece.stresses_at_rest(stiffness.moduli[piece.owner]) for piece in pool])
            fields = np.concatenate([fields, linear * (scales / stiffness.allowed)], axis=2)
            target = np.hstack([target, scales[:, None] * stiffness.matrix * (scales / stiffness.allowed)])
        chosen, factors = sparse_fit(_Contributions(tests, fields, sizes), target.ravel(), 1.0, self.check_stop)
        starts, found = np.cumsum([0, *(len(piece.units) for piece in pool)]), []
        for piece, start, stop in zip(pool, starts, starts[1:], strict=False):
            own = (chosen >= start) & (chosen < stop)
            found.append(piece.take(chosen[own] - start, factors[own]))
        return joined(found)
