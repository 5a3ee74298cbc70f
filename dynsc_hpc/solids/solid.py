"""A solid of hexahedra in several blocks, with lumped mass."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.exodus import read_mesh
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.models.dynamics import Dynamics, ExternalLoads
from dynsc_hpc.models.model import Model
from dynsc_hpc.models.positivity import require_positive
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.solids import hexahedra
from dynsc_hpc.solids.conditions import Conditions, SolidLoads
from dynsc_hpc.solids.hex8_kernel import WIDTHS
from dynsc_hpc.solids.internal_force import ElementPacks, SolidDynamics
from dynsc_hpc.solids.rigid_motion import loose_body
from dynsc_hpc.study.decks.nimblesm import MATERIALS, MODULI
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import BlockConfig, GeneratedMesh, SolidConfig


def solid_domain(study: Study, keys: SolidConfig) -> Domain:
    """The mesh, once every block and node set that the study names is known to be in it."""
    mesh = notched_plate(keys.mesh.refine) if isinstance(keys.mesh, GeneratedMesh) else read_mesh(keys.mesh)
    named: list[tuple[str, Callable[[int | str], int], int | str | None]]
    named = [(f"model.blocks.{key}", mesh.block, key) for key in keys.blocks]
    named += [(f"model.conditions.{k}.nodeset", mesh.node_set, it.nodeset) for k, it in enumerate(keys.conditions)]
    named += [(f"model.loads.{k}.nodeset", mesh.node_set, it.nodeset) for k, it in enumerate(keys.loads)]
    named += [(f"model.loads.{k}.block", mesh.block, it.block) for k, it in enumerate(keys.loads)]
    for key, find, name in named:
        try:
            if name is not None:
                find(name)
        except InputError as error:
            raise InputError(f"{study.source}: {key}: {error}") from None
    given = [mesh.block(key) for key in keys.blocks]
    for block in np.unique(mesh.element_block):
        if given.count(block) != 1:
            number = mesh.block_ids[block]
            problem = "is given twice, by id and by name. Keep one" if block in given else "has no material. Add one"
            raise InputError(
                f"{study.source}: model.blocks: block {number} of {mesh.source} {problem}, as in blocks.{number} "
                '= { material = "neohookean", density = ..., bulk_modulus = ..., shear_modulus = ... }.'
            )
    return Domain.of_mesh(mesh)


class Solid(Model):
    keys: SolidConfig
    components = ("x", "y", "z")
    translation_invariant = True

    @classmethod
    def make_domain(cls, study: Study, nominal: Batch) -> Domain:
        assert isinstance(study.model, SolidConfig)
        domain = solid_domain(study, study.model)
        if SCHEMES.find(study.time.scheme).static and (mesh := domain.mesh):
            free = Conditions(study.model.conditions, mesh, len(mesh.coordinates), study.time.start).free
            if loose := loose_body(mesh, free):
                raise InputError(
                    f"{study.source}: model.conditions: {loose}. So it has no single equilibrium. "
                    'Hold it with a prescribed_displacement, or use time.scheme = "newmark".'
                )
        return domain

    @property
    def mesh(self) -> Mesh:
        assert self.region.mesh is not None
        return self.region.mesh

    @cached_property
    def blocks(self) -> dict[int, BlockConfig]:
        """By the block's index in the mesh."""
        return {self.mesh.block(key): block for key, block in self.keys.blocks.items()}

    @cached_property
    def volumes(self) -> csr_matrix:
        """Each node's share of each block's volume: (local nodes, blocks). Whole for owned nodes."""
        mesh = self.mesh
        shares = np.zeros(mesh.elements.shape)
        for span, corners in hexahedra.batches(mesh.coordinates, mesh.elements):
            shares[span] = hexahedra.jacobians(corners)[1] @ hexahedra.SHAPES
        places = mesh.elements.ravel(), np.repeat(mesh.element_block, 8)
        return csr_matrix((shares.ravel(), places), (self.local, len(mesh.block_ids)))

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.keys.conditions, self.mesh, self.owned, self.study.time.start)

    @cached_property
    def free(self) -> Flags:
        return self.conditions.free

    @cached_property
    def _packs(self) -> ElementPacks:
        return ElementPacks(self.mesh, self.owned)

    def constants(self, batch: Batch) -> Floats:
        """The density, the bulk modulus and the shear modulus: (3, blocks, runs)."""
        table = np.zeros((3, len(self.mesh.block_ids), len(batch)))
        for index, block in self.blocks.items():
            table[:, index] = [batch.of(getattr(block, key)) for key in MODULI]
        return table

    def inverse_mass(self, batch: Batch) -> Floats:
        return 1 / (self.volumes @ self.constants(batch)[0])

    def start(self, batch: Batch) -> Floats:
        velocity = self.conditions.initial_velocity(batch)
        return np.array([np.zeros_like(velocity), velocity])

    def external_loads(self, batch: Batch) -> ExternalLoads:
        return SolidLoads(self.conditions, self.keys.loads, self.volumes, self.inverse_mass(batch), batch)

    def widths(self, runs: int) -> list[int]:
        widest = WIDTHS[0]
        return [widest] * (runs // widest) + [width for width in WIDTHS[1:] if runs & width]

    def dynamics(self, batch: Batch) -> Dynamics:
        return self._dynamics(self.constants(batch))

    def stiffest(self, batch: Batch) -> Dynamics:
        density, bulk, shear = self.constants(batch)
        return self._dynamics(np.array([density.min(axis=1), bulk.max(axis=1), shear.max(axis=1)])[:, :, None])

    def _dynamics(self, constants: Floats) -> Dynamics:
        materials = np.zeros(len(self.mesh.block_ids), np.int32)
        for index, block in self.blocks.items():
            materials[index] = MATERIALS.index(block.material)
        return SolidDynamics(self, self._packs, materials, constants[1:], 1 / (self.volumes @ constants[0]))

    def check(self, batch: Batch) -> None:
        for name, block in self.keys.blocks.items():
            for key in MODULI:
                require_positive(self.study, f"model.blocks.{name}.{key}", getattr(block, key), batch)
