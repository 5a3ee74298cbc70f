"""The nodes, elements and sets that an Abaqus file defines in a part, in an instance, or outside both."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.element_types import element_in_file
from dynsc_hpc.mesh.formats.abaqus_cards import Card, CardRow, DataLines, to_name
from dynsc_hpc.mesh.formats.tables import supported

MARKER_TYPES = {
    "T3D2": (1, 2, 2),
    "T3D3": (1, 3, 2),
    "CPS3": (2, 3, 3),
    "CPS6": (2, 6, 3),
    "CPS4": (2, 4, 4),
    "CPS8": (2, 8, 4),
}
"""The dimension, nodes and corners of the types in which Gmsh exports a solid's named curves and surfaces."""

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "PARAMETERSHAPEVARIATION")
_SET_KEYWORDS = ("NSET", "ELSET", "SURFACE")


class Nodes(NamedTuple):
    card: Card
    labels: Ints
    coordinates: Floats


class Elements(NamedTuple):
    card: Card
    type: str
    labels: Ints
    nodes: Ints
    """Node labels: (elements, nodes)."""


@dataclass(eq=False)
class Scope:
    """Where labels and names are unique. `name` is an instance's, and "" outside all instances."""

    name: str
    nodes: list[Nodes] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    set_cards: list[Card] = field(default_factory=list)
    sections: list[Card] = field(default_factory=list)
    placement: list[CardRow] = field(default_factory=list)

    def coordinates(self) -> Floats:
        """The nodes' places, after the instance's translation and then its rotation."""
        points = np.concatenate([np.zeros((0, 3)), *(nodes.coordinates for nodes in self.nodes)])
        for row in self.placement:
            if len(row.fields) <= 3:
                points = points + [row.number(axis, 0) for axis in range(3)]
                continue
            start, end = np.reshape([row.number(index, 0) for index in range(6)], (2, 3))
            if angle := row.number(6, 0):
                axis = _unit(end - start, row, "the two points of the axis of rotation are the same.")
                turn = scipy.spatial.transform.Rotation.from_rotvec(np.radians(angle) * axis)
                points = start + turn.apply(points - start)
        return points


def read_scopes(cards: list[Card]) -> list[Scope]:
    """Each instance, and last what lies outside them. In a file without instances, each part stands for one."""
    for card in cards:
        _refuse_unsupported(card)
    parts: dict[str, Scope] = {}
    instances: dict[str, Scope] = {}
    scope = outside = Scope("")
    origin, axes = np.zeros(3), np.eye(3)
    for card in cards:
        if card.keyword in ("PART", "INSTANCE"):
            known = parts if card.keyword == "PART" else instances
            if (name := card.name("NAME")) in known:
                raise card.error(f"the name {name} is used twice. Give each its own.")
            scope = known[name] = Scope(name) if card.keyword == "PART" else _instance(card, parts)
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            scope, origin, axes = outside, np.zeros(3), np.eye(3)
        elif card.keyword == "SYSTEM":
            origin, axes = _local_system(card)
        elif card.keyword == "NODE":
            for labels, points in map(_node_lines, card.data):
                scope.nodes.append(Nodes(card, labels, origin + _rectangular(card, points) @ axes))
        elif card.keyword == "ELEMENT":
            scope.elements += [_element_lines(card, data) for data in card.data]
        elif card.keyword in _SET_KEYWORDS:
            scope.set_cards.append(card)
        elif "SECTION" in card.keyword and "ELSET" in card.options:
            scope.sections.append(card)
    return [*(instances or parts).values(), outside]


def refuse_element(card: Card) -> Exception:
    block = f" (ELSET={name})" if (name := to_name(card.options.get("ELSET", ""))) else ""
    return card.error(f"{card.choice('TYPE')} elements{block} are not supported. {supported('abaqus')}")


def _refuse_unsupported(card: Card) -> None:
    if card.keyword in _GENERATORS:
        raise card.error("it is not supported, and it would change the mesh. Write the nodes and elements out.")
    if card.keyword == "ELEMENT":
        card.name("TYPE")
        if not element_in_file("abaqus", card.choice("TYPE")) and card.choice("TYPE") not in MARKER_TYPES:
            raise refuse_element(card)


def _instance(card: Card, parts: dict[str, Scope]) -> Scope:
    if (part := parts.get(card.name("PART"))) is None:
        raise card.error(f"no *PART before it is named {card.name('PART')}.")
    name, placement = card.name("NAME"), list(card.rows())
    return Scope(name, [*part.nodes], [*part.elements], [*part.set_cards], [*part.sections], placement)


def _unit(vector: Floats, row: CardRow, problem: str) -> Floats:
    if not 0 < (length := np.linalg.norm(vector)) < np.inf:
        raise row.error(problem)
    return vector / length


def _local_system(card: Card) -> tuple[Floats, Floats]:
    """The origin and the axes (as rows) of *SYSTEM, which gives a point, one on the x axis and one in the xy plane."""
    if not (rows := list(card.rows())):
        return np.zeros(3), np.eye(3)
    origin, on_x = np.reshape([rows[0].number(index, 0) for index in range(6)], (2, 3))
    if len(rows[0].fields) <= 3:
        return origin, np.eye(3)
    problem = "its points do not span a coordinate system."
    if len(rows) == 1:  # the z axis stays
        x = _unit((on_x - origin) * [1, 1, 0], rows[0], problem)
        return origin, np.array([x, np.cross([0, 0, 1], x), [0, 0, 1]])
    x = _unit(on_x - origin, rows[0], problem)
    z = _unit(np.cross(x, [rows[1].number(axis, 0) for axis in range(3)] - origin), rows[1], problem)
    return origin, np.array([x, np.cross(z, x), z])


def _rectangular(card: Card, points: Floats) -> Floats:
    if (system := card.choice("SYSTEM", "R")) == "R":
        return points
    if system != "C":
        raise card.error(f"SYSTEM={system} is not supported. Give rectangular or cylindrical coordinates.")
    radius, angle = points[:, 0], np.radians(points[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), points[:, 2]])


def _node_lines(data: DataLines) -> tuple[Ints, Floats]:
    """Each line has a label and up to three coordinates. Those that are left out are zero."""
    numbers = data.numbers()
    starts, lengths = numbers.lines()
    for odd in starts[lengths > 4][:1]:
        raise numbers.error("a node has a number and three coordinates. Write decimals with a point.", odd)
    columns = np.arange(1, 4)
    points = np.where(columns < lengths[:, None], numbers.values.take(starts[:, None] + columns, mode="clip"), 0)
    for odd in starts[~np.isfinite(points).all(axis=1)][:1]:
        raise numbers.error("a coordinate is NaN or infinite. Export the mesh again.", odd)
    return numbers.whole(numbers.values[starts]), points


def _element_lines(card: Card, data: DataLines) -> Elements:
    """Each element has a label and its nodes, on one line or on several."""
    name = card.choice("TYPE")
    element = element_in_file("abaqus", name)
    width = 1 + (MARKER_TYPES[name][1] if element is None else element.node_count)
    numbers = data.numbers()
    starts, _ = numbers.lines()
    ends = np.arange(width, len(numbers.values) + width, width)
    for odd in ends[~np.isin(ends, np.r_[starts, len(numbers.values)])][:1]:
        raise numbers.error(f"a {name} element has a number and {width - 1} nodes.", odd - width)
    table = numbers.whole(numbers.values).reshape(-1, width)
    return Elements(card, name, table[:, 0], table[:, 1:])


def is_label(text: str) -> bool:
    return re.fullmatch(r"\+?[0-9]{1,18}", text) is not None
