"""The mass, stiffness and damping of the undeformed solid in reduced coordinates, for any parameters."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.solids.blocks import Block
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced.points import MeshPoints

_INDEPENDENT = 1e-11  # of the largest singular value of a block's moduli


def moduli_at_rest(block: Block, batch: Batch) -> Floats:
    """(runs, 9, 9)."""
    return block.stiffness_at_rest(batch).reshape(9, 9, -1).transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class RestMatrices:
    """A block's moduli are a combination of a few fixed ones, two if it is isotropic. Each of those is a *term*."""

    masses: Floats
    """Of each block at unit density: (blocks, coordinates, coordinates)."""
    stiffnesses: Floats
    """(terms, coordinates, coordinates)."""
    moduli: Floats
    """(terms, 9, 9). Those of one block are orthonormal."""
    blocks: Ints
    """Each term's block."""

    def transformed(self, change: Floats) -> RestMatrices:
        """In new coordinates, where `change` is (old, new)."""
        return replace(self, masses=change.T @ self.masses @ change, stiffnesses=change.T @ self.stiffnesses @ change)


class BatchMatrices:
    """The matrices of each run of a batch: (runs, coordinates, coordinates). `blocks` leaves the others out."""

    def __init__(self, model: Solid, matrices: RestMatrices, batch: Batch) -> None:
        self._matrices, body, runs = matrices, model.body, len(batch)
        self._densities = body.densities(batch)
        self._alpha = body.by_block(lambda it: batch.of(it.damping) if it.damping else 0.0, runs)
        self._beta = body.by_block(lambda it: batch.of(it.stiffness_damping) if it.stiffness_damping else 0.0, runs)
        self._factors = np.zeros((len(matrices.blocks), runs))
        for index, block in model.blocks.items():
            own = matrices.blocks == index
            self._factors[own] = np.einsum("tij,rij->tr", matrices.moduli[own], moduli_at_rest(block, batch))

    def mass(self, added: Floats | float = 0.0) -> Floats:
        """With each diagonal entry raised by the share `added`."""
        mass = np.tensordot(self._densities.T, self._matrices.masses, 1)
        return np.asarray(mass * (1 + np.eye(mass.shape[1]) * added))

    def drag(self) -> Floats:
        """The damping in proportion to the mass."""
        return np.tensordot((self._alpha * self._densities).T, self._matrices.masses, 1)

    def stiffness(self, blocks: Collection[int] | None = None) -> Floats:
        return self._combined(self._factors, blocks)

    def viscosity(self, blocks: Collection[int] | None = None) -> Floats:
        """The damping in proportion to the stiffness."""
        return self._combined(self._factors * self._beta[self._matrices.blocks], blocks)

    def _combined(self, factors: Floats, blocks: Collection[int] | None) -> Floats:
        wanted = True if blocks is None else np.isin(self._matrices.blocks, list(blocks))
        return np.tensordot(factors.T * wanted, self._matrices.stiffnesses, 1)


def assemble(
    model: Solid, world: Team, shapes: Floats, points: MeshPoints, probes: Batch, check_stop: Callable[[], None]
) -> RestMatrices:
    """The matrices of `shapes`, whose `points` these are. The `probes` show how the moduli vary. Collective."""
    count, volumes = len(shapes), model.body.volumes[: model.owned].tocsc()
    masses = np.zeros((volumes.shape[1], count, count))
    for block, mass in enumerate(masses):
        column = volumes[:, block]
        weighted = (shapes[:, column.indices] * np.sqrt(column.data)[:, None]).reshape(count, -1)
        mass[...] = weighted @ weighted.T
    moduli, blocks = world.on_root(lambda: _terms(model, probes))
    stiffnesses = np.zeros((len(blocks), count, count))
    with world.together():
        for piece in points.in_blocks(model.blocks):
            check_stop()
            for term in np.flatnonzero(blocks == piece.owner):
                stresses = piece.stresses_at_rest(moduli[term])
                stiffnesses[term] += piece.rows.reshape(-1, count).T @ stresses.reshape(-1, count)
    return RestMatrices(model.parts.sum(masses), world.sum(stiffnesses), moduli, blocks)


def _terms(model: Solid, probes: Batch) -> tuple[Floats, Ints]:
    moduli, blocks = [], []
    for index, block in model.blocks.items():
        found = moduli_at_rest(block, probes).reshape(-1, 81)
        _, sizes, directions = np.linalg.svd(found[np.isfinite(found).all(axis=1)], full_matrices=False)
        moduli.append(directions[sizes > _INDEPENDENT * sizes[0]].reshape(-1, 9, 9))
        blocks += [index] * len(moduli[-1])
    return np.concatenate(moduli), np.array(blocks)
