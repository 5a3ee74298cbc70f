"""A field of the elements, in a tile of runs that is under way."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import aligned
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.halo import Halo
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.element_fields import principal_values, von_mises
from dynsc_hpc.solids.element_kernels import corner_kernel, strain_kernel, stress_kernel
from dynsc_hpc.solids.material_law import MaterialLaw
from dynsc_hpc.solids.tile_sections import KernelMaker, TileSections


def of_the_means(field: str, means: Floats) -> Floats:
    """From the elements' mean strain, or stress and plastic strain, to a field. Both are (..., components, lanes)."""
    if field == "plastic_strain":
        return means[..., 6:7, :]
    tensor = means[..., :6, :]
    derive = {"von_mises": von_mises, "principal_stress": principal_values}.get(field)
    return derive(tensor.swapaxes(-1, -2)).swapaxes(-1, -2) if derive else tensor


def _strain_kernel(element: Any, law: MaterialLaw, width: int) -> Kernel:
    return strain_kernel(element, width)


_KERNELS: dict[str, tuple[KernelMaker, int]] = {"strain": (_strain_kernel, 6), "corner_von_mises": (corner_kernel, 1)}


class TileField:
    """It uses the `sections` of exact runs, which hold their history. For other runs it makes its own."""

    def __init__(self, field: str, body: Body, halo: Halo, batch: Batch, sections: TileSections | None) -> None:
        self._field, self._halo = field, halo
        self._kernel, self._values = _KERNELS.get(field, (stress_kernel, 7))
        self._lanes = [slice(start, start + VECTOR) for start in range(0, len(batch), VECTOR)]
        self._sections = [
            sections or TileSections(body, {k: block.constants(batch[lanes]) for k, block in body.blocks.items()})
            for lanes in self._lanes
        ]

    def __call__(self, fields: Floats, elements: Ints) -> Floats:
        """(elements, components, width). Collective over the mesh parts."""
        self._halo.exchange(fields[0])
        means = [
            sections.per_element(self._kernel, self._values, aligned(fields[0, :, :, lanes]))[elements]
            for lanes, sections in zip(self._lanes, self._sections, strict=True)
        ]
        return of_the_means(self._field, np.concatenate(means, axis=2))
