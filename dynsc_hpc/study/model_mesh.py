"""The mesh that a solid's `[model]` table names."""

from __future__ import annotations

from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.mesh.read import read_mesh
from dynsc_hpc.study.decks.abaqus import AbaqusDeck
from dynsc_hpc.study.solid_config import GeneratedMesh, SolidConfig


def read_model_mesh(keys: SolidConfig) -> Mesh:
    """The checked mesh, in which each element set that `keys.blocks` names is a block."""
    if isinstance(keys.mesh, GeneratedMesh):
        return notched_plate(keys.mesh.refine)
    mesh = AbaqusDeck(keys.mesh).mesh() if keys.mesh == keys.deck else read_mesh(keys.mesh)
    return mesh.with_blocks(keys.blocks)
