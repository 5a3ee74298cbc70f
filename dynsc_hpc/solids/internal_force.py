"""The exact accelerations of a solid: its elements packed for the kernel, and the calls around the halo."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.memory import LANES, aligned, zeros
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids import hexahedra
from dynsc_hpc.solids.hex8_kernel import ABREAST, SCRATCH, force_kernel
from dynsc_hpc.solids.tangent import add_tangent


class ElementPacks:
    """Elements in packs of eight of one block. The first `interior` packs touch no ghost node."""

    def __init__(self, mesh: Mesh, owned: int) -> None:
        outer = (mesh.elements >= owned).any(axis=1)
        members = [np.zeros(0, int)]
        self.interior = 0
        for reads_ghosts in (False, True):
            for block in np.unique(mesh.element_block):
                found = np.flatnonzero((outer == reads_ghosts) & (mesh.element_block == block))
                members += [found, ~np.repeat(found[-1:], -len(found) % LANES)]  # ~e: a filler, shaped like e
                self.interior += 0 if reads_ghosts else -(-len(found) // LANES)
        order = np.concatenate(members)
        real = order >= 0
        order = np.where(real, order, ~order)
        elements = mesh.elements[order]
        self.nodes = np.ascontiguousarray(elements.reshape(-1, LANES, 8).swapaxes(1, 2), np.uint32)
        self.blocks = mesh.element_block[order[::LANES]].astype(np.int32)
        self.geometry = zeros(len(self.blocks), 8, 10, LANES)
        for span, corners in hexahedra.batches(mesh.coordinates, elements):
            inverse, volumes = hexahedra.jacobians(corners)
            table = np.concatenate([inverse.reshape(-1, 8, 9) / 2, (volumes * real[span, None])[..., None]], axis=2)
            packs = slice(span.start // LANES, span.stop // LANES)
            self.geometry[packs] = table.reshape(-1, LANES, 8, 10).transpose(0, 2, 3, 1)


class SolidDynamics(Dynamics):
    """`materials` is (blocks,), `moduli` (bulk or shear, blocks, width), `inverse_mass` (local nodes, width)."""

    def __init__(
        self, model: Model, packs: ElementPacks, materials: Ints, moduli: Floats, inverse_mass: Floats
    ) -> None:
        self.model, self.materials, self.moduli = model, materials, moduli
        self.inverse_mass = aligned(inverse_mass)
        width = moduli.shape[2]
        lanes = aligned(np.tile(moduli.swapaxes(0, 1), ABREAST // width))
        self._tables = (packs.nodes, packs.blocks, packs.geometry, materials, lanes, self.inverse_mass)
        self._interior, self._count = packs.interior, len(packs.blocks)
        self._kernel, self._work = force_kernel(width), zeros(SCRATCH)
        self._inverted: dict[int, int] = {}

    def rates(self, state: Floats, out: Floats) -> None:
        halo = self.model.halo
        halo.start(state)
        out.fill(0.0)
        failed = self._kernel(0, self._interior, *self._tables, state, out, self._work)
        halo.finish()
        if self._interior < self._count:
            failed |= self._kernel(self._interior, self._count, *self._tables, state, out, self._work)
        if failed:
            self._find_inverted(state, out)

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        pattern = self.model.pattern
        tangent = pattern.zeros(lanes, 3)
        for lane, out in enumerate(tangent, lanes.start):
            moduli, inverse_mass, own = (each[..., lane].copy() for each in (self.moduli, self.inverse_mass, state))
            add_tangent(*self._tables[:4], moduli, inverse_mass, pattern.first, pattern.columns, own, out)
        return tangent

    def _find_inverted(self, state: Floats, out: Floats) -> None:
        """Note the element in each lane whose forces have just become NaN, while its state is still whole."""
        mesh, numbers = self.model.region.mesh, self.model.region.element_numbers
        assert mesh is not None and numbers is not None
        for lane in set(range(state.shape[2])) - set(self._inverted):
            if np.isfinite(out[:, 0, lane]).all():
                continue
            self._inverted[lane] = 0
            if np.isfinite(state[:, :, lane]).all():
                suspects = np.flatnonzero(np.isnan(out[:, 0, lane])[mesh.elements].all(axis=1))
                with np.errstate(all="ignore"):
                    volumes = hexahedra.jacobians((mesh.coordinates + state[:, :, lane])[mesh.elements[suspects]])[1]
                if suspects.size and volumes.min() <= 0:
                    self._inverted[lane] = numbers[suspects[volumes.min(axis=1).argmin()]]

    def fault(self, lane: int) -> str:
        element = self._inverted.get(lane)
        return f"element {element} turned inside out" if element else ""
