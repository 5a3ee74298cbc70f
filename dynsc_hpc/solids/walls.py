"""Rigid, frictionless walls.

Under Verlet a node loses just the velocity that would carry it through a wall, so a wall costs no stable step.
An implicit scheme has a stiff spring push on each node that has passed it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import Contact
from dynsc_hpc.models.history import ArrayHistory, History, Rows
from dynsc_hpc.solids.body import Body
from dynsc_hpc.study.solid_config import WallConfig

TOUCHING = 1e-9
"""A node that is nearer to a wall than this share of the mesh's size lies on it."""
_PENALTY = 1e4  # a spring's stiffness, over that of the elements at its node
_MOBILE = 1e-12  # a node whose free axes hold less of the normal's square cannot leave the wall


@kernel
def _stop(
    clearance: Floats, normal: Floats, free: Floats, mass: Floats, touching: float,
    u: Floats, v: Floats, a: Floats, kick: Floats, drift: Floats, kept: Floats,
) -> None:  # fmt: skip
    """`kept` (owned, 4, width) has the wall's force, and the energy that it has taken."""
    for node in range(len(clearance)):
        for lane in range(len(kick)):
            x, y, z = normal[0, lane], normal[1, lane], normal[2, lane]
            gap = clearance[node, lane] + x * u[node, 0, lane] + y * u[node, 1, lane] + z * u[node, 2, lane]
            speed = x * v[node, 0, lane] + y * v[node, 1, lane] + z * v[node, 2, lane]
            if gap + drift[lane] * speed > touching or kick[lane] == 0:
                continue
            lacking = -speed - (gap / drift[lane] if drift[lane] > 0 else 0.0)
            mobility = free[node, 0] * x * x + free[node, 1] * y * y + free[node, 2] * z * z
            if lacking > 0 and mobility > _MOBILE:
                impulse = mass[node, lane] * lacking / mobility
                before = speed - kick[lane] * (x * a[node, 0, lane] + y * a[node, 1, lane] + z * a[node, 2, lane])
                kept[node, 3, lane] -= impulse * (before + speed + lacking) / 2
                for i in range(3):
                    v[node, i, lane] += free[node, i] * normal[i, lane] * lacking / mobility
                    kept[node, i, lane] += normal[i, lane] * impulse / (2 * kick[lane])


def planes(walls: Sequence[WallConfig], coordinates: Floats, batch: Batch) -> list[tuple[Floats, Floats]]:
    """Each wall's distance from each point at rest, (points, runs), and its unit normal, (3, runs)."""
    found = []
    for wall in walls:
        point, normal = (np.array([batch.of(entry) for entry in vector]) for vector in (wall.point, wall.normal))
        normal /= np.linalg.norm(normal, axis=0)
        found.append((np.einsum("nir,ir->nr", coordinates[:, :, None] - point, normal), normal))
    return found


class Walls(Contact):
    """The walls of one tile."""

    def __init__(self, walls: Sequence[WallConfig], body: Body, free: Flags, rows: Rows, batch: Batch) -> None:
        self._planes = planes(walls, body.mesh.coordinates[: body.owned], batch)
        self._free, self._mass = free.astype(float), body.mass(batch)[: body.owned]
        self._touching, self._rows = TOUCHING * body.size, rows
        self._kept = np.zeros((body.owned, 4, len(batch)))
        volumes = body.volumes[: body.owned]
        moduli = volumes @ body.by_block(lambda block: block.wave_modulus(batch), len(batch))
        self._stiffness = _PENALTY * moduli / np.asarray(volumes.sum(axis=1)) ** (2 / 3)

    @property
    def force(self) -> Floats:
        """On each owned node, in the last step: (owned, 3, width)."""
        return self._kept[:, :3]

    @property
    def energy(self) -> Floats:
        """What the walls have taken from each owned node: (owned, width)."""
        return self._kept[:, 3]

    def histories(self) -> Mapping[str, History]:
        return {"walls": ArrayHistory(self._kept, self._rows)}

    def stop(self, fields: Floats, acceleration: Floats, kick: Floats, drift: Floats) -> None:
        if drift.any():
            np.copyto(self.force, 0.0, where=drift > 0)
        for clearance, normal in self._planes:
            tables = clearance, normal, self._free, self._mass, self._touching
            _stop(*tables, fields[0], fields[1], acceleration, kick, drift, self._kept)

    def _depths(self, state: Floats, lanes: slice) -> list[tuple[Floats, Floats]]:
        """How far each node lies behind each wall, (owned, lanes), with the wall's normal."""
        some = [(clearance[:, lanes], normal[:, lanes]) for clearance, normal in self._planes]
        return [(-clearance - np.einsum("nir,ir->nr", state, normal), normal) for clearance, normal in some]

    def spring_force(self, state: Floats, lanes: slice) -> Floats:
        pushes = (np.maximum(depth, 0.0)[:, None] * normal for depth, normal in self._depths(state, lanes))
        return np.asarray(self._stiffness[:, None, lanes] * sum(pushes))

    def spring_tangent(self, state: Floats, lanes: slice) -> Floats:
        return -np.sum(
            [
                np.einsum("nr,ir,kr->rnik", self._stiffness[:, lanes] * (depth > -self._touching), normal, normal)
                for depth, normal in self._depths(state, lanes)
            ],
            axis=0,
        )

    def settle(self, before: Floats, after: Floats, lanes: slice, accepted: Flags, share: float) -> None:
        force, kept = share * self.spring_force(after[0], lanes), self._kept[..., lanes]
        mean_force = force if share < 1 else (force + kept[:, :3]) / 2
        taken = -np.einsum("nir,nir->nr", mean_force, after[0] - before[0])
        for depth, normal in self._depths(after[0], lanes) if share < 1 else ():
            direction = self._free[:, :, None] * normal
            mobility = np.maximum(np.einsum("nir,ir->nr", direction, normal), _MOBILE)
            speed = np.einsum("nir,nir->nr", after[1], direction) * (depth > 0)
            after[1] -= direction * (speed / mobility)[:, None]
            taken += self._mass[:, lanes] * speed**2 / (2 * mobility)
        np.copyto(kept, np.concatenate([force, (kept[:, 3] + taken)[:, None]], axis=1), where=accepted)
