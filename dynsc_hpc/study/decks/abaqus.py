"""Abaqus and CalculiX decks, read as a study's keys."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.abaqus import AbaqusMesh
from dynsc_hpc.mesh.formats.abaqus_cards import CardRow
from dynsc_hpc.mesh.formats.numbers import read_bytes
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.read import ABAQUS, format_of
from dynsc_hpc.study.decks.abaqus_keywords import SOLVER_SETTINGS, refuse_unsupported
from dynsc_hpc.study.decks.abaqus_loads import AbaqusLoads
from dynsc_hpc.study.decks.abaqus_materials import AbaqusMaterials
from dynsc_hpc.study.decks.abaqus_step import AbaqusStep
from dynsc_hpc.study.decks.nimblesm import looks_like_deck
from dynsc_hpc.study.keys import Keys

_START_BYTES = 4096


def is_abaqus_deck(path: Path) -> bool:
    """Whether a file has Abaqus's keywords or its suffix, and is not a NimbleSM deck under that suffix."""
    try:
        start = read_bytes(path, _START_BYTES).decode(errors="replace").replace("\0", "")
        return path.suffix.lower() != ".toml" and format_of(path) is ABAQUS and not looks_like_deck(start)
    except InputError:
        return False


class AbaqusDeck:
    """The study `keys` that a deck gives, the `notes` for its user, and the material of each block."""

    def __init__(self, path: Path) -> None:
        self._model = model = AbaqusMesh(path)
        refuse_unsupported(model.cards)
        self.notes: list[str] = []
        if passed := [f"{card.title} (line {card.line})" for card in model.cards if card.keyword in SOLVER_SETTINGS]:
            self.notes.append(f"Its solver settings are passed over: {', '.join(passed)}.")
        step = AbaqusStep(model.cards, self.notes) if any(card.keyword == "STEP" for card in model.cards) else None
        self.materials: dict[str, str] = {}
        blocks, loading = self._blocks(), AbaqusLoads(model, step, self.notes)
        if step and not step.finite_strain:
            self._make_linear(blocks, loading.loads)
        keys = {"type": "solid", "mesh": str(path), "blocks": blocks}
        self.keys: Keys = {
            "model": {**keys, "conditions": loading.conditions, "loads": loading.loads},
            "time": step.time() if step else {},
            "output": step.output() if step else {},
        }

    def _blocks(self) -> Keys:
        model, materials = self._model, AbaqusMaterials(self._model.cards)
        placed = {section.card for section in model.sections}
        for card in model.section_cards:
            if card not in placed:  # its element set is missing
                model.elements.find(CardRow([], card.place), card.name("ELSET"))
        blocks, (_, names) = {}, model.blocks
        for card, name, _ in model.sections:
            if name in names:  # a later section may have taken all of its elements
                blocks[name], self.materials[name] = materials.block(card), card.name("MATERIAL")
        if len({(block.get("damping"), block.get("stiffness_damping")) for block in blocks.values()}) > 1:
            self.notes.append("*DAMPING acts in its own material, as in Abaqus. CalculiX would apply it everywhere.")
        for card in (card for card in model.cards if card.keyword == "HYPERELASTIC"):
            self.notes.append(
                f"The neo-Hookean pressure of line {card.line} is K (J - 1/J) / 2 here, and not K (J - 1). "
                "The two agree while the volume changes little."
            )
        return blocks

    def _make_linear(self, blocks: Keys, loads: list[Keys]) -> None:
        """A step without NLGEOM is solved on the undeformed body, where its materials allow that."""
        if any(block["material"] == "j2" or "youngs_modulus" not in block for block in blocks.values()):
            self.notes.append(
                "Its step has no NLGEOM, but its materials are solved at finite strain. "
                "The two agree while strains and rotations are small."
            )
            return
        for block in blocks.values():
            block["material"] = "linear"
        for load in loads:
            if load["kind"] == "pressure":
                load["follows"] = False

    def mesh(self) -> Mesh:
        """The mesh with the sets that the deck's lines imply. A section's set is cut to the elements that it kept."""
        mesh = self._model.mesh()
        kept = {name: np.flatnonzero(mesh.element_block == mesh.block_names.index(name)) for name in self.materials}
        return replace(mesh, element_sets=mesh.element_sets | kept)
