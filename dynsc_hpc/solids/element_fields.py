"""Strain and stress in each element from saved displacements: averaged over its reference volume, or at its corners."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import LANES, zeros
from dynsc_hpc.solids.element_kernels import corner_kernel, strain_kernel, stress_kernel
from dynsc_hpc.solids.element_packs import ElementPacks
from dynsc_hpc.solids.material_law import MaterialLaw

_NUMBERS_AT_ONCE = 1 << 17  # so that a kernel's input and output stay in the processor's cache


@kernel
def _to_tiles(values: Floats, tiles: Floats) -> None:
    """From (states, n) to (tiles, n, VECTOR). The last state fills the spare lanes."""
    for tile in range(len(tiles)):
        for i in range(values.shape[1]):
            for lane in range(VECTOR):
                tiles[tile, i, lane] = values[min(tile * VECTOR + lane, len(values) - 1), i]


@kernel
def _from_packs(packed: Floats, tensors: Floats) -> None:
    """From (tiles, packs, values, 8, VECTOR) to the first values as (states, elements, values)."""
    for state in range(len(tensors)):
        tile, lane = packed[state // VECTOR], state % VECTOR
        for element in range(tensors.shape[1]):
            for k in range(tensors.shape[2]):
                tensors[state, element, k] = tile[element // LANES, k, element % LANES, lane]


def _means(compiled: Kernel, packs: ElementPacks, displacement: Floats, constants: Floats, values: int) -> Floats:
    displacement = np.ascontiguousarray(displacement).reshape(len(displacement), -1)
    constants = np.ascontiguousarray(constants)
    found = np.empty((len(displacement), len(packs.numbers), min(values, 6)))
    count = max(1, min(-(-len(found) // VECTOR), _NUMBERS_AT_ONCE // (VECTOR * displacement.shape[1])))
    states, tables = (zeros(count, each.shape[1], VECTOR) for each in (displacement, constants))
    out = zeros(count, len(packs.nodes), values, LANES, VECTOR)
    fixed = {"nodes": packs.nodes, "geometry": packs.geometry, "history": out}  # no law here has a history
    for start in range(0, len(found), count * VECTOR):
        span = slice(start, start + count * VECTOR)
        _to_tiles(displacement[span], states)
        _to_tiles(constants[span], tables)
        compiled.for_each(packs.vectors(VECTOR), fixed, displacement=states, constants=tables, out=out)
        _from_packs(out, found[span])
    return found


def strain(packs: ElementPacks, displacement: Floats) -> Floats:
    """The Green-Lagrange strain, (states, elements, 6), from `displacement` (states, nodes, 3)."""
    return _means(strain_kernel(packs.element, VECTOR), packs, displacement, np.zeros((len(displacement), 1)), 6)


def stress(packs: ElementPacks, law: MaterialLaw, displacement: Floats, constants: Floats) -> Floats:
    """The Cauchy stress of a law with no history, likewise. `constants` is (states, the law's constants)."""
    assert not law.kind.history
    return _means(stress_kernel(packs.element, law, VECTOR), packs, displacement, constants, 7)


def corner_von_mises(packs: ElementPacks, law: MaterialLaw, displacement: Floats, constants: Floats) -> Floats:
    """As `stress`, but the greatest von Mises stress at each element's corners: (states, elements, 1)."""
    assert not law.kind.history
    return _means(corner_kernel(packs.element, law, VECTOR), packs, displacement, constants, 1)


def stress_of_product(
    packs: ElementPacks, law: MaterialLaw, amounts: Floats, shapes: Floats, constants: Floats
) -> Floats:
    """As `stress` for a `bilinear` law, from the displacements `amounts` (states, k) times `shapes` (k, nodes, 3)."""
    count = constants.shape[1]
    units = stress(packs, law, shapes.repeat(count, axis=0), np.tile(np.eye(count), (len(shapes), 1)))
    return np.tensordot((amounts[:, :, None] * constants[:, None]).reshape(len(amounts), -1), units, 1)


@kernel
def _von_mises(stress: Floats, out: Floats) -> None:
    for i in range(len(out)):
        xx, yy, zz, xy, yz, zx = stress[i, 0], stress[i, 1], stress[i, 2], stress[i, 3], stress[i, 4], stress[i, 5]
        out[i] = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + yz**2 + zx**2))


def von_mises(stress: Floats) -> Floats:
    """From (..., 6) to (..., 1)."""
    out = np.empty((*stress.shape[:-1], 1))
    _von_mises(np.ascontiguousarray(stress).reshape(-1, 6), out.reshape(-1))
    return out


def principal_values(stress: Floats) -> Floats:
    """From (..., 6) to (..., 3), the greatest first. They follow from the deviator's size and its Lode angle."""
    mean, radius = stress[..., :3].mean(axis=-1, keepdims=True), von_mises(stress) * (2 / 3)
    unit = (stress - mean * np.array([1, 1, 1, 0, 0, 0])) / np.where(radius > 0, radius, 1.0)
    xx, yy, zz, xy, yz, zx = np.moveaxis(unit, -1, 0)
    determinant = xx * yy * zz + 2 * xy * yz * zx - xx * yz**2 - yy * zx**2 - zz * xy**2
    angle = np.arccos(np.clip(4 * determinant, -1, 1))[..., None] / 3
    return np.asarray(mean + radius * np.cos(angle - 2 * np.pi / 3 * np.arange(3)))
