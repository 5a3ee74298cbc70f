"""A solid's derived fields: computed from the saved displacement where they can be, and else read as recorded."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.mesh.mesh import NO_NODE
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.derived_fields import DerivedFields, SavedRuns
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.solids import element_fields
from dynsc_hpc.solids.blocks import Block, blocks_of
from dynsc_hpc.solids.element_packs import ElementPacks
from dynsc_hpc.study.solid_config import DERIVED_FIELDS, SolidConfig

_OF_THE_STRESS = {"von_mises": element_fields.von_mises, "principal_stress": element_fields.principal_values}
_OF_THE_LAW = {"stress": element_fields.stress, "corner_von_mises": element_fields.corner_von_mises}
_KEPT_PATCHES = 4


class _Patch(NamedTuple):
    """Some elements: their nodes, and their packs for each block and type."""

    nodes: Ints
    sections: list[tuple[Block, ElementPacks]]


def _joined(sections: list[tuple[Block, ElementPacks]], means: Callable[[Block, ElementPacks], Floats]) -> Floats:
    """The `means` (states, elements, components) of all sections, in the patch's order."""
    parts = [means(*each) for each in sections]
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate([packs.numbers for _, packs in sections]))]


def _stacked(arrays: list[Floats]) -> Floats:
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def _stress_of_product(batch: Batch, amounts: Floats, shapes: Floats, block: Block, packs: ElementPacks) -> Floats:
    return element_fields.stress_of_product(packs, block.law(packs.element), amounts, shapes, block.constants(batch).T)


class SolidFields(DerivedFields):
    def __init__(self, keys: SolidConfig, domain: Domain) -> None:
        mesh = domain.mesh
        assert mesh is not None
        self._blocks, self._type_names = blocks_of(keys, mesh), mesh.type_names
        self._patches: dict[bytes, _Patch] = {}
        first = mesh.elements[0]
        self._element_size = float(np.ptp(mesh.coordinates[first[first != NO_NODE]], axis=0).max())
        histories = [block.material.history for block in self._blocks.values()]
        self._stress_is_recorded = any(histories)
        self.saved_on_request = ("reaction", "corner_von_mises") if any(histories) else ("reaction",)
        if not any("plastic_strain" in names for names in histories):
            self.missing = {"plastic_strain": 'no block can yield. Give one material = "j2", or ask for another field.'}
        self.offered = tuple(field for field in DERIVED_FIELDS if field not in self.missing)
        self.estimated = tuple(field for field in ("stress", "plastic_strain") if field in self.offered)
        self.ranked = tuple(field for field in self.offered if field not in ("reaction", "corner_von_mises"))

    def compute(self, field: str, ids: Ints, runs: SavedRuns) -> Floats:
        if field in _OF_THE_STRESS:
            return _OF_THE_STRESS[field](self.compute("stress", ids, runs))
        if field == "strain" or (field in _OF_THE_LAW and not self._stress_is_recorded):
            return self._from_displacement(field, ids, runs)
        return runs.field(field, ids)

    def _patch(self, ids: Ints, runs: SavedRuns) -> _Patch:
        """The last few are kept, since each block of samples asks for the same elements again."""
        if (key := ids.tobytes()) in self._patches:
            return self._patches[key]
        connectivity = runs.mesh("elements", ids).astype(np.int64)
        nodes = np.unique(connectivity[connectivity != NO_NODE])
        local, coordinates = np.searchsorted(nodes, connectivity), runs.mesh("coordinates", nodes)
        types = runs.mesh("element_type", ids) if len(self._type_names) > 1 else np.zeros(len(ids), int)
        kinds, sections = np.column_stack([types, runs.mesh("element_block", ids)]).astype(int), []
        for kind in np.unique(kinds, axis=0):
            element, rows = element_named(self._type_names[kind[0]]), np.flatnonzero((kinds == kind).all(axis=1))
            packs = ElementPacks(element, rows, local[rows, : element.node_count], coordinates)
            sections.append((self._blocks[kind[1]], packs))
        if len(self._patches) == _KEPT_PATCHES:
            self._patches.popitem()
        return self._patches.setdefault(key, _Patch(nodes, sections))

    def _from_displacement(self, field: str, ids: Ints, runs: SavedRuns) -> Floats:
        nodes, sections = self._patch(ids, runs)
        bilinear = field == "stress" and all(block.material.bilinear for block, _ in sections)
        if bilinear and (factors := runs.factors("displacement", nodes)):
            return _stacked([_joined(sections, partial(_stress_of_product, runs.batch, *each)) for each in factors])
        displacement = runs.field("displacement", nodes)
        states, shape = displacement.reshape(-1, len(nodes), 3), (*displacement.shape[:2], len(ids), -1)

        def means(block: Block, packs: ElementPacks) -> Floats:
            if field == "strain":
                return element_fields.strain(packs, states)
            constants = np.tile(block.constants(runs.batch).T, (len(displacement), 1))
            return _OF_THE_LAW[field](packs, block.law(packs.element), states, constants)

        return _joined(sections, means).reshape(shape)

    def scale(self, field: str, displacement: float, batch: Batch) -> float:
        strain = displacement / self._element_size
        if field.endswith("strain"):
            return strain
        shear = max(block.stiffness_at_rest(batch)[0, 1, 0, 1].max() for block in self._blocks.values())
        return float(strain * shear * (self._element_size**2 if field == "reaction" else 1.0))
