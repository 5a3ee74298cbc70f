"""Strain and stress in each element, averaged over its reference volume, from saved displacements."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import LANES, round_up, zeros
from dynsc_hpc.solids.element_kernels import strain_kernel, stress_kernel
from dynsc_hpc.solids.element_packs import ElementPacks
from dynsc_hpc.solids.law import Law


def _in_tiles(values: Floats) -> Floats:
    """From (states, ...) to (tiles, ..., VECTOR)."""
    padded = np.zeros((round_up(len(values), VECTOR), *values.shape[1:]))
    padded[: len(values)] = values
    return np.ascontiguousarray(np.moveaxis(padded.reshape(-1, VECTOR, *values.shape[1:]), 1, -1))


def _means(kernel: Kernel, packs: ElementPacks, displacement: Floats, constants: Floats, values: int) -> Floats:
    states, tables = _in_tiles(displacement), _in_tiles(constants)
    out = zeros(len(states), len(packs.nodes), values, LANES, VECTOR)
    fixed = {"nodes": packs.nodes, "geometry": packs.geometry, "history": out}  # no law here has a history
    kernel.for_each(packs.vectors(VECTOR), fixed, displacement=states, constants=tables, out=out)
    by_state = out.transpose(0, 4, 1, 3, 2).reshape(VECTOR * len(states), -1, values)
    return by_state[: len(displacement), : len(packs.numbers), :6]


def strain(packs: ElementPacks, displacement: Floats) -> Floats:
    """The Green-Lagrange strain, (states, elements, 6), from `displacement` (states, nodes, 3)."""
    return _means(strain_kernel(packs.element, VECTOR), packs, displacement, np.zeros((len(displacement), 1)), 6)


def stress(packs: ElementPacks, law: Law, displacement: Floats, constants: Floats) -> Floats:
    """The Cauchy stress of a law with no history, likewise. `constants` is (states, the law's constants)."""
    assert not law.kind.history
    return _means(stress_kernel(packs.element, law, VECTOR), packs, displacement, constants, 7)


def von_mises(stress: Floats) -> Floats:
    """From (..., 6) to (..., 1)."""
    xx, yy, zz, xy, yz, zx = np.moveaxis(stress, -1, 0)
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + yz**2 + zx**2))[..., None]


def principal_values(stress: Floats) -> Floats:
    """From (..., 6) to (..., 3), the greatest first. They follow from the deviator's size and its Lode angle."""
    mean, radius = stress[..., :3].mean(axis=-1, keepdims=True), von_mises(stress) * (2 / 3)
    unit = (stress - mean * np.array([1, 1, 1, 0, 0, 0])) / np.where(radius > 0, radius, 1.0)
    xx, yy, zz, xy, yz, zx = np.moveaxis(unit, -1, 0)
    determinant = xx * yy * zz + 2 * xy * yz * zx - xx * yz**2 - yy * zx**2 - zz * xy**2
    angle = np.arccos(np.clip(4 * determinant, -1, 1))[..., None] / 3
    return np.asarray(mean + radius * np.cos(angle - 2 * np.pi / 3 * np.arange(3)))
