"""Rayleigh damping: the force −α M v − β K v, with each block's own α and β."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import aligned
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.element_kernels import damping_kernel, kernel_lanes
from dynsc_hpc.solids.load import Motion
from dynsc_hpc.solids.tile_sections import TileSections


class RayleighDamping:
    """For one tile. The stiffness is the study's material's at rest, under learned dynamics too."""

    def __init__(self, model: Model, body: Body, batch: Batch) -> None:
        self._model = model
        self.drag: Floats | None = None
        """α times the mass: (local nodes, 1, width)."""
        if any(block.damping for block in body.blocks.values()):
            rates = body.by_block(lambda block: batch.of(block.damping) if block.damping else 0.0, len(batch))
            self.drag = aligned((body.volumes @ (rates * body.densities(batch)))[:, None])
        self._viscous: list[tuple[slice, TileSections]] = []
        if damped := {index: block for index, block in body.blocks.items() if block.stiffness_damping}:
            for lanes in kernel_lanes(len(batch)):
                constants = {index: block.constants(batch[lanes]) for index, block in damped.items()}
                self._viscous.append((lanes, TileSections(body, constants)))
            self._unit_mass = np.ones((model.local, len(batch)))

    def __bool__(self) -> bool:
        return self.drag is not None or bool(self._viscous)

    def force(self, motion: Motion, out: Floats) -> None:
        """Fill `out` (local nodes, 3, width). Collective over the mesh parts."""
        if self.drag is None:
            out.fill(0.0)
        else:
            np.multiply(motion.velocity, -self.drag, out=out)
        if self._viscous:
            self._model.halo.exchange(motion.velocity)
        for lanes, sections in self._viscous:
            u, v, force = (np.ascontiguousarray(each[..., lanes]) for each in (*motion, out))
            sections.run(damping_kernel, displacement=u, velocity=v, inverse_mass=self._unit_mass, out=force)
            if len(self._viscous) > 1:
                out[..., lanes] = force

    def tangent(self, motion: Motion) -> Floats:
        """∂force/∂velocity on the model's pattern: (entries, 3, 3, width)."""
        pattern = self._model.pattern
        tangent = np.zeros((len(pattern.rows), 3, 3, motion.velocity.shape[2]))
        for lanes, sections in self._viscous:
            displacement = np.ascontiguousarray(motion.displacement[..., lanes])
            tangent[..., lanes] = sections.tangent(self._model, displacement, of_damping=True)
        if self.drag is not None:
            tangent[pattern.diagonal] -= np.eye(3)[:, :, None] * self.drag[: self._model.owned, None]
        return tangent
