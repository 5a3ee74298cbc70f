"""The boundary conditions, initial velocities and loads of an Abaqus or CalculiX deck, as a study's lists."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.errors import suggestion
from dynsc_hpc.mesh.formats.abaqus import AbaqusMesh
from dynsc_hpc.mesh.formats.abaqus_cards import Card, CardRow, to_name
from dynsc_hpc.mesh.surface import sorted_sides
from dynsc_hpc.study.decks.abaqus_amplitudes import named_amplitude
from dynsc_hpc.study.decks.abaqus_keywords import require_choice
from dynsc_hpc.study.decks.abaqus_step import AbaqusStep
from dynsc_hpc.study.keys import Keys

_SUPPORTS = {
    **{"ENCASTRE": "xyz", "PINNED": "xyz"},
    **{"XSYMM": "x", "YSYMM": "y", "ZSYMM": "z", "XASYMM": "yz", "YASYMM": "xz", "ZASYMM": "xy"},
}
_EVERYWHERE = "*"  # in place of a block's name
_LAST_ROTATION = 6  # degrees of freedom 4 to 6 are rotations, which the nodes of a solid do not have


class _Entry(NamedTuple):
    """What one data line does to some nodes or faces."""

    row: CardRow
    members: Ints
    name: str
    """The name of their set, or "" if the line gives a number or a face of an element set."""
    keys: tuple[tuple[str, str | float], ...]


class AbaqusLoads:
    """A deck's `conditions` and `loads`, in its order. The sets that its lines imply are added to `model`."""

    def __init__(self, model: AbaqusMesh, step: AbaqusStep | None, notes: list[str]) -> None:
        self._model, self._step, self._notes = model, step, notes
        self.conditions: list[Keys] = []
        self.loads: list[Keys] = []
        self._implied = 0
        in_step = set(step.cards) if step else set()
        boundaries = [card for card in model.cards if card.keyword == "BOUNDARY" and card in in_step]
        renews = any(card.choice("OP") == "NEW" for card in boundaries[:1])  # on a later card it has no effect
        for card in model.cards:
            if card.keyword == "BOUNDARY" and (card in in_step or not renews):
                self.conditions += self._tables(card, list(self._boundary(card)), adds=False)
            elif card.keyword == "INITIALCONDITIONS":
                self.conditions += self._tables(card, list(self._initial(card)), adds=False)
            elif card.keyword in ("CLOAD", "DLOAD", "DSLOAD"):
                if card not in in_step:
                    raise card.error("a load belongs between *STEP and *END STEP.")
                entries = [entry for row in card.rows() for entry in self._load(card, row)]
                self.loads += self._tables(card, entries, adds=True)

    def _tables(self, card: Card, entries: list[_Entry], adds: bool) -> list[Keys]:
        """One table for each line that names a set, and one for all numbered lines that do the same.

        Loads on one place add up, and of two conditions the later holds. So a line joins an earlier table only if
        the card has not yet done anything else to its place.
        """
        groups: list[list[_Entry]] = []
        open_groups: dict[object, list[_Entry]] = {}
        touched: set[object] = set()
        for entry in entries:
            if entry.name:
                groups.append([entry])
                open_groups.clear()
                continue
            axes = str(dict(entry.keys).get("components", "n"))
            places = {(str(member), axis) for member in entry.members.tolist() for axis in axes}
            if places & touched:
                open_groups.clear()
                touched.clear()
            touched |= places
            if entry.keys not in open_groups:
                groups.append(open_groups.setdefault(entry.keys, []))
            open_groups[entry.keys].append(entry)
        tables = []
        for group in groups:
            keys: Keys = {**dict(group[0].keys), **self._place(card, group)}
            tables.append(keys)
        varying = [keys for keys in tables if keys["value"] or adds or "AMPLITUDE" in card.options]
        amplitude = self._amplitude(card) if varying else {}
        for keys in varying:
            keys |= amplitude
        return tables

    def _place(self, card: Card, group: list[_Entry]) -> Keys:
        kind, name = dict(group[0].keys)["kind"], group[0].name
        if kind in ("gravity", "body_force"):
            return {} if name == _EVERYWHERE else {"block": name}
        on_faces = kind in ("pressure", "traction")
        if not name:
            members = np.concatenate([entry.members for entry in group])
            while not name or name in self._model.nodes or name in self._model.surfaces:
                self._implied += 1
                name = f"{card.keyword}_{self._implied}"
            if on_faces:
                self._model.surfaces[name] = sorted_sides(members)
            else:
                self._model.nodes.add(name, members)
        return {"sideset" if on_faces else "nodeset": name}

    def _amplitude(self, card: Card) -> Keys:
        if "AMPLITUDE" in card.options:
            return {"amplitude": named_amplitude(card, self._model.cards)}
        if self._step is None or card.keyword == "INITIALCONDITIONS" or card.choice("TYPE") == "VELOCITY":
            return {}
        if self._step.ramps:
            return {"amplitude": [[0.0, 0.0], [self._step.period, 1.0]]}
        if card.keyword == "BOUNDARY" and not self._step.static:
            self._notes.append(
                f"The displacement on line {card.line} has no amplitude, so it is reached at once, as in CalculiX. "
                "Abaqus would not do so."
            )
        return {}

    def _on_nodes(self, row: CardRow, kind: str, components: str, value: float) -> Iterator[_Entry]:
        nodes, name = self._model.nodes.find(row, row.text(0)), to_name(row.text(0))
        used = self._model.used_nodes[nodes]
        if value and kind != "initial_velocity" and not (used.all() if kind == "nodal_force" else used.any()):
            raise row.error(f"{name} has a node that is in no element, so this line would not act on the body.")
        if value and not len(nodes):
            raise row.error(f"the set {name} is empty.")
        if used.any() and components:
            keys = (("kind", kind), ("components", components), ("value", value))
            yield _Entry(row, nodes, name if name in self._model.nodes and not name.isdecimal() else "", keys)

    def _boundary(self, card: Card) -> Iterator[_Entry]:
        kind = "prescribed_" + require_choice(card, "TYPE", "DISPLACEMENT", "VELOCITY").lower()
        for row in card.rows():
            _refuse_further_fields(row, 4)
            if (support := to_name(row.text(1))) in _SUPPORTS:
                yield from self._on_nodes(row, "prescribed_displacement", _SUPPORTS[support], 0.0)
                continue
            first = _freedom(row, 1)
            if (last := _freedom(row, 2) if row.number(2, 0) else first) < first:
                raise row.error("the last degree of freedom is below the first. The value is the fourth field.")
            value = 0.0 if "FIXED" in card.options else row.number(3, 0)
            if value and last > 3:
                raise row.error("the nodes of a solid have no rotations. Prescribe displacements.")
            yield from self._on_nodes(row, kind, "xyz"[first - 1 : last], value)

    def _initial(self, card: Card) -> Iterator[_Entry]:
        card.name("TYPE")
        if require_choice(card, "TYPE", "VELOCITY", "TEMPERATURE") == "TEMPERATURE":
            return  # nothing can change it, and no constant depends on it
        for row in card.rows():
            _refuse_further_fields(row, 3)
            yield from self._on_nodes(row, "initial_velocity", _axis(row), row.number(2, 0))

    def _load(self, card: Card, row: CardRow) -> Iterator[_Entry]:
        label = to_name(row.text(1))
        if card.keyword == "CLOAD":
            _refuse_further_fields(row, 3)
            yield from self._on_nodes(row, "nodal_force", _axis(row), row.number(2, 0))
        elif re.fullmatch("P[1-6]?", label):
            _refuse_further_fields(row, 3)
            yield self._on_faces(row, label, (("kind", "pressure"), ("value", row.number(2, 0))))
        elif label == "TRVEC":
            self._check_traction(card, row)
            for axis, value in _components(row):
                yield self._on_faces(row, "P", (("kind", "traction"), ("components", axis), ("value", value)))
        elif label in ("GRAV", "BX", "BY", "BZ"):
            kind = "gravity" if label == "GRAV" else "body_force"
            for axis, value in _components(row) if label == "GRAV" else [(label[1].lower(), row.number(2, 0))]:
                keys = (("kind", kind), ("components", axis), ("value", value))
                yield from (_Entry(row, np.zeros(0, int), block, keys) for block in self._blocks(row))
        else:
            raise row.error(
                f"the load type {label[:80]} is not supported. Choose from: P, P1 to P6, TRVEC, GRAV, BX, BY, BZ."
            )

    def _check_traction(self, card: Card, row: CardRow) -> None:
        """Ours keeps its direction and its total force. Under NLGEOM, Abaqus's does neither by default."""
        if not (self._step and self._step.finite_strain):
            return
        if card.choice("FOLLOWER") != "NO":
            raise row.error("a traction that turns with its face is not supported. Add FOLLOWER=NO.")
        note = (
            f"The traction on line {card.line} acts on the undeformed area, as with CONSTANT RESULTANT=YES. "
            "Abaqus would take the deformed area."
        )
        if card.choice("CONSTANTRESULTANT") != "YES" and note not in self._notes:
            self._notes.append(note)

    def _on_faces(self, row: CardRow, label: str, keys: tuple[tuple[str, str | float], ...]) -> _Entry:
        model, name = self._model, to_name(row.text(0))
        if label != "P":
            sides, name = model.sides(row, label), ""
        elif name in model.surfaces:
            sides = model.surfaces[name]
        elif name in model.elements and not len(model.solid_rows(model.elements.members(name))):
            sides, name = model.sides(row, ""), ""  # faces that Gmsh exported as elements
        else:
            raise row.error(f"there is no surface of faces named {name[:80]}. {suggestion(name[:80], model.surfaces)}")
        if not len(sides):
            raise row.error(f"{row.text(0)} has no faces, so this line would not act on the body.")
        return _Entry(row, sides, "" if name.isdecimal() else name, keys)

    def _blocks(self, row: CardRow) -> list[str]:
        """The blocks that make up the element set in the row's first field."""
        numbers, names = self._model.blocks
        rows = self._model.solid_rows(self._model.elements.find(row, row.text(0))) if row.text(0) else None
        if rows is None or len(rows) == len(numbers):
            return [_EVERYWHERE]
        blocks = np.unique(numbers[rows])
        if not len(rows) or np.isin(numbers, blocks).sum() > len(rows) or not all(names[k] for k in blocks):
            raise row.error(f"a load on the volume must cover whole sections. Give {row.text(0)} its own section.")
        return [names[block] for block in blocks]


def _refuse_further_fields(row: CardRow, count: int) -> None:
    if len(row.fields) > count:
        raise row.error(f"expected at most {count} fields. Write decimals with a point.")


def _freedom(row: CardRow, index: int) -> int:
    if not 1 <= (freedom := row.integer(index)) <= _LAST_ROTATION:
        raise row.error(f"degree of freedom {freedom} is not supported. A solid's nodes have 1, 2 and 3.")
    return freedom


def _axis(row: CardRow) -> str:
    """The axis in the second field, or "" for a rotation whose value is zero."""
    if (freedom := _freedom(row, 1)) > 3 and row.number(2, 0):
        raise row.error("the nodes of a solid have no rotations. Use degrees of freedom 1, 2 and 3.")
    return "xyz"[freedom - 1 : freedom]


def _components(row: CardRow) -> list[tuple[str, float]]:
    """The components, other than zero, of a load given by its magnitude and its direction."""
    _refuse_further_fields(row, 6)
    direction = [row.number(index, 0) for index in (3, 4, 5)]
    if not (length := math.hypot(*direction)):
        raise row.error("it needs a direction, in fields 4 to 6.")
    return [(axis, row.number(2) * part / length) for axis, part in zip("xyz", direction, strict=True) if part]
