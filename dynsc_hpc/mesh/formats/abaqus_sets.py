"""Resolving the labels and the set names of an Abaqus file, across its instances."""

from __future__ import annotations

import re

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.errors import suggestion
from dynsc_hpc.mesh.formats.abaqus_cards import Card, CardRow, to_name
from dynsc_hpc.mesh.formats.abaqus_parts import is_label
from dynsc_hpc.mesh.formats.tables import Labels
from dynsc_hpc.text import shorten


def qualified(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name


class SetTable:
    """The nodes or the elements of a file, counted from 0 across all scopes, and their sets by qualified name."""

    def __init__(self, what: str, labels: dict[str, Ints], source: str) -> None:
        self._what = what
        self._labels = {
            scope: Labels(each, what, f"{source}, {scope}" if scope else source) for scope, each in labels.items()
        }
        self.first = dict(zip(labels, np.cumsum([0, *map(len, labels.values())]).tolist(), strict=False))
        self._pieces: dict[str, list[Ints]] = {}
        self.undefined: list[str] = []
        """The places of the sets that list labels which are not defined. Abaqus and CalculiX leave those out."""

    def labels(self, scope: str) -> Labels:
        return self._labels[scope]

    def add(self, name: str, members: Ints) -> None:
        self._pieces.setdefault(name, []).append(members)

    def __contains__(self, name: str) -> bool:
        return name in self._pieces

    def members(self, name: str) -> Ints:
        if len(pieces := self._pieces[name]) > 1 or pieces[0].flags.writeable:
            pieces[:] = [np.unique(np.concatenate(pieces))]
            pieces[0].flags.writeable = False
        return pieces[0]

    def sets(self) -> dict[str, Ints]:
        return {name: self.members(name) for name in self._pieces}

    def find(self, row: CardRow, text: str, scope: str = "") -> Ints:
        """What a field names: a label or a set, each with or without its instance's name before a point."""
        name = to_name(text)
        for known in (qualified(scope, name), name, name.partition(".")[2] if name.count(".") > 1 else name):
            if known in self._pieces and not is_label(name):
                return self.members(known)
        instance, _, label = name.rpartition(".")
        if is_label(label) and (instance or scope) in self._labels:
            if (found := self._labels[instance or scope].find(np.array([int(label)])))[0] < 0:
                raise row.error(f"there is no {self._what} {name}.")
            return found + self.first[instance or scope]
        raise row.error(f"there is no {self._what} set {shorten(name)}. {suggestion(name[:100], self._pieces)}")

    def read(self, card: Card, scope: str) -> Ints:
        """The members that the data lines of *NSET or *ELSET list."""
        if "INSTANCE" in card.options and (scope := card.name("INSTANCE")) not in self._labels:
            raise card.error(f"there is no instance {scope}. {suggestion(scope, filter(None, self._labels))}")
        labels, first = self._labels[scope], self.first[scope]
        members, listed = [np.zeros(0, int)], [np.zeros(0, int)]
        if "GENERATE" in card.options:
            for row in card.rows():
                low, step = row.integer(0), row.integer(2, 1) or 1
                if not 0 <= low <= (high := row.integer(1, low)) < 2**62 or not 0 < step < 2**62:
                    raise row.error("GENERATE needs a first number, a last that is not smaller, and a positive step.")
                inside = (labels.labels >= low) & (labels.labels <= high) & ((labels.labels - low) % step == 0)
                members.append(first + np.flatnonzero(inside))
        elif not any(re.search(r"[^\d\s,]", data.text) for data in card.data):
            for data in card.data:
                numbers = data._replace(text=data.text.replace(",", " ")).numbers()
                listed.append(numbers.whole(numbers.values))
        else:
            for row in card.rows():
                listed.append(np.array([int(text) for text in row.fields if is_label(text)], int))
                members += [self.find(row, text, scope) for text in row.fields if text and not is_label(text)]
        wanted = np.concatenate(listed)
        found = labels.find(wanted)
        for missing in wanted[(found < 0) & (wanted != 0)][:1]:
            self.undefined.append(f"{self._what} {missing} of {card.title} on line {card.line}")
        return np.concatenate([*members, first + found[found >= 0]])
