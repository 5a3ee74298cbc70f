"""A mesh of hexahedra, with its blocks and node sets."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError, suggestion

CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
"""The corners of the unit cube, in Exodus node order."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes and elements are counted from 0. A block or a node set with no name has the name ""."""

    coordinates: Floats  # (nodes, 3)
    elements: Ints  # (elements, 8), ordered as CORNERS
    element_block: Ints  # (elements,), an index into block_ids
    block_ids: tuple[int, ...]
    block_names: tuple[str, ...]
    node_sets: dict[int, Ints]
    node_set_names: dict[int, str]
    source: str  # where it came from, for messages

    def block(self, key: int | str) -> int:
        """The index of the block given as 1, "1", "block_1" or by its name."""
        names = dict(zip(self.block_ids, self.block_names, strict=True))
        return self.block_ids.index(self._find(key, names, "block", "block"))

    def node_set(self, key: int | str) -> int:
        """The id of the node set given as 1, "1", "nodelist_1" or by its name."""
        names = {number: self.node_set_names.get(number, "") for number in self.node_sets}
        return self._find(key, names, "node set", "nodelist")

    def _find(self, key: int | str, names: Mapping[int, str], what: str, prefix: str) -> int:
        text = str(key).strip()
        if text and not text.isdecimal():
            named = [number for number, name in names.items() if name == text]
            named = named or [number for number, name in names.items() if name.lower() == text.lower()]
            if len(named) > 1:
                raise InputError(f"{self.source}: {what}s {named} are all named '{text}'. Give the id.")
            if named:
                return named[0]
        numbered = re.fullmatch(rf"(?:{prefix}_)?(\d{{1,18}})", text.lower())
        if numbered and int(numbered[1]) in names:
            return int(numbered[1])
        if numbered:
            listed = ", ".join(f"{number} ({name})" if name else str(number) for number, name in names.items())
            hint = f"Its {what}s are: {listed}." if names else f"It has no {what}s."
        else:
            hint = suggestion(text, [name or f"{prefix}_{number}" for number, name in names.items()])
        raise InputError(f"{self.source} has no {what} '{text}'. {hint}")
