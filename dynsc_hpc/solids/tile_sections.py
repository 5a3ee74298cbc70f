"""The elements of one tile of runs: their constants, their history, and the calls of their kernels."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.body import Body, ElementSection
from dynsc_hpc.solids.element_kernels import force_kernel, tangent_kernel
from dynsc_hpc.solids.material_law import MaterialLaw

KernelMaker = Callable[[Any, MaterialLaw, int], Kernel]


class TileSection:
    """One section for the runs whose `constants` are (the law's constants, width)."""

    def __init__(self, section: ElementSection, constants: Floats) -> None:
        self.law, self.packs, self.reads_ghosts = section.law, section.packs, section.reads_ghosts
        self.width, packs = constants.shape[1], section.packs
        self.remembered = packs.element.point_count * len(self.law.kind.history)
        """The numbers in one element's history."""
        self.history, self.trial = (packs.zeros(self.remembered, self.width) for _ in range(2))
        self.forces: KernelMaker = partial(force_kernel, regularity=packs.regularity)
        table = aligned(np.tile(constants, VECTOR // self.width))
        self._fixed = {"nodes": packs.nodes, "geometry": packs.geometry, "constants": table}
        self._vectors, self._calls = packs.vectors(self.width), dict[KernelMaker, Callable[..., None]]()

    def run(self, make: KernelMaker, **arrays: Any) -> None:
        if make not in self._calls:
            self._calls[make] = make(self.packs.element, self.law, self.width).bind(**self._fixed)
        self._calls[make](0, self._vectors, history=self.history, trial=self.trial, **arrays)


_TANGENTS = {of_damping: partial(tangent_kernel, of_damping=of_damping) for of_damping in (False, True)}


class TileSections:
    """The sections of the blocks that `constants` has: for each block's index, (the law's constants, width)."""

    def __init__(self, body: Body, constants: Mapping[int, Floats]) -> None:
        self._elements, self.width = len(body.mesh.elements), next(iter(constants.values())).shape[1]
        self.each = [TileSection(it, constants[it.block]) for it in body.sections if it.block in constants]

    def run(self, make: KernelMaker, **arrays: Any) -> None:
        for section in self.each:
            section.run(make, **arrays)

    def per_element(self, make: KernelMaker, values: int, displacement: Floats) -> Floats:
        """What a kernel finds for each element: (local elements, values, width)."""
        found = np.zeros((self._elements, values, self.width))
        for section in self.each:
            out = section.packs.zeros(values, self.width)
            section.run(make, displacement=displacement, out=out)
            found[section.packs.numbers] = section.packs.unpack(out)
        return found

    def tangent(self, model: Model, displacement: Floats, of_damping: bool = False) -> Floats:
        """The forces' derivative on the model's pattern: (entries, 3 rows, 3 columns, width)."""
        out = zeros(len(model.pattern.rows) + 1, 3, 3, self.width)  # the last entry takes the rows of ghost nodes
        for section in self.each:
            entries = model.shared(("entries", section.packs), partial(_entries, model, section))
            section.run(_TANGENTS[of_damping], displacement=displacement, entries=entries, out=out)
        return out[:-1].swapaxes(1, 2)


def _entries(model: Model, section: TileSection) -> Ints:
    columns, rows = section.packs.nodes[:, :, None], section.packs.nodes[:, None]
    found = np.where(rows < model.owned, model.pattern.find(rows, columns), len(model.pattern.rows))
    return np.ascontiguousarray(found, np.uint32)
