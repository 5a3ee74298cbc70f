"""Finding the elements of solids/elements/ by their own names, or by their names in a file format."""

from __future__ import annotations

from functools import cache
from typing import Any, TypeAlias

from dynsc_hpc.registry import ELEMENTS

ElementType: TypeAlias = Any
"""An instance of `solids.element.Element`, which lies in a later layer and is reached through the registry."""


@cache
def _instance(implementation: type) -> ElementType:
    return implementation()


def element_named(name: str) -> ElementType:
    return _instance(ELEMENTS.find(name))


def elements_of_format(file_format: str) -> list[ElementType]:
    """The elements that a file format can hold."""
    return [element for element in map(element_named, ELEMENTS.names()) if file_format in element.formats]


def element_in_file(file_format: str, name: str | int, node_count: int | None = None) -> ElementType | None:
    """The element that a file format calls `name`, or None if there is no such element."""
    for element in elements_of_format(file_format):
        if name in element.formats[file_format].names and node_count in (None, element.node_count):
            return element
    return None
