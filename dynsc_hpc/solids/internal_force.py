"""The exact accelerations of a solid, and the history at its Gauss points."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.models.dynamics import Dynamics, StepDivision
from dynsc_hpc.models.history import History, Rows
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.stable_step import divide_step
from dynsc_hpc.solids.tile_sections import TileSections


def element_rows(model: Model) -> Rows:
    """A part's elements, among those of the whole mesh. The first call is collective over the parts."""
    region = model.region
    assert region.element_numbers is not None
    total = model.shared("elements", lambda: int(model.parts.sum(int(region.owned_elements.sum()))))
    return Rows(region.element_numbers - 1, region.owned_elements, total)


class GaussPointHistory:
    """All that the materials remember, with a row for each element that is as long as the longest of the whole mesh."""

    def __init__(self, rows: Rows, body: Body, sections: TileSections) -> None:
        self.rows, self._sections = rows, sections
        points = max(element_named(name).point_count for name in body.mesh.type_names)
        self._length = points * max(len(block.material.history) for block in body.blocks.values())

    def read(self) -> Floats:
        values = np.zeros((len(self.rows.ids), self._length, self._sections.width))
        for section in self._sections.each:
            values[section.packs.numbers, : section.remembered] = section.packs.unpack(section.history)
        return values

    def write(self, values: Floats) -> None:
        for section in self._sections.each:
            section.history[...] = section.packs.pack(values[section.packs.numbers, : section.remembered])


class SolidDynamics(Dynamics):
    """`constants` has (the law's constants, width) for each block's index. `inverse_mass` is (local nodes, width)."""

    accounts_energy = True

    def __init__(self, model: Model, body: Body, constants: Mapping[int, Floats], inverse_mass: Floats) -> None:
        self.model, self.body, self.inverse_mass = model, body, aligned(inverse_mass)
        self.sections = TileSections(body, constants)
        self.remembers = any(block.material.history for block in body.blocks.values())
        self._histories: dict[str, History] = {}
        if self.remembers:
            self._histories["gauss_points"] = GaussPointHistory(element_rows(model), body, self.sections)
        self._health, self._uncommitted = zeros(VECTOR), False
        self._inverted: dict[int, int | None] = {}

    def histories(self) -> Mapping[str, History]:
        return self._histories

    def rates(self, state: Floats, out: Floats) -> None:
        arrays = {"displacement": state, "out": out, "inverse_mass": self.inverse_mass, "health": self._health}
        self.model.halo.start(state)
        out.fill(0.0)
        for reads_ghosts in (False, True):
            if reads_ghosts:
                self.model.halo.finish()
            for section in self.sections.each:
                if section.reads_ghosts == reads_ghosts:
                    section.run(section.forces, **arrays)
        self._uncommitted = self.remembers
        if (total := sum(self._health.tolist())) != total:
            self._health.fill(0.0)
            self._find_inverted(state, out)

    def commit(self, lanes: Flags | None = None) -> None:
        if self._uncommitted:
            self._uncommitted = False
            for section in self.sections.each:
                if lanes is None:
                    section.history, section.trial = section.trial, section.history
                else:
                    np.copyto(section.history, section.trial, where=lanes)

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        scale = self.inverse_mass[self.model.pattern.rows, None, None, lanes]
        return np.multiply(
            np.moveaxis(self.sections.tangent(self.model, state)[..., lanes], 3, 0), np.moveaxis(scale, 3, 0), order="C"
        )

    def divide_step(self, fields: Floats, step: float) -> StepDivision:
        return divide_step(self.model, self.body, self.sections, fields, step)

    def _find_inverted(self, state: Floats, out: Floats) -> None:
        """Note the element in each lane whose forces have just become NaN, while its state is still whole."""
        mesh = self.body.mesh
        for lane in set(range(state.shape[2])) - set(self._inverted):
            if np.isfinite(out[:, 0, lane]).all():
                continue
            self._inverted[lane], least = None, 0.0
            if np.isfinite(state[:, :, lane]).all():
                suspects = np.flatnonzero(np.isnan(out[mesh.elements[:, 0], 0, lane]))
                for element, numbers, nodes in mesh.batches(suspects):
                    volumes = element.point_volumes(mesh.coordinates[nodes] + state[nodes, :, lane]).min(axis=1)
                    if volumes.min() <= least:
                        self._inverted[lane], least = mesh.element_label(numbers[volumes.argmin()]), volumes.min()

    def fault(self, lane: int) -> str:
        element = self._inverted.get(lane)
        return "" if element is None else f"element {element} turned inside out"
