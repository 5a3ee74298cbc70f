"""How many snapshots a fit needs, and a segment: those that are held at once, within the study's budget."""

from __future__ import annotations

import logging

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.model import Model
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.sindy.library import Library

_DEFAULT_BYTES = 2 << 30
_DEFAULT_FEWEST = 4


def check_snapshot_count(library: Library, count: int, run: str, remedy: str) -> None:
    """`run` names the one that has the fewest, and `remedy` says how to get more."""
    linear, every_term = library.fewest_snapshots
    cause = f"{run} gives {count} snapshots, fewer than the {len(library.names)} terms of the library"
    if count < linear:
        raise InputError(f"{cause}. {remedy}.")
    if count < every_term:
        logging.getLogger("dynsc_hpc").warning(
            f"{cause}, so its highest degrees may be undetermined. {remedy}, or lower learning.degree."
        )


def segment_length(study: Study, runs: int, state_size: int) -> int:
    """The budget in bytes is for all ranks together, so that the fits do not depend on their number."""
    learning, each = study.learning, 2 * 8 * runs * state_size
    affordable = (
        max(_DEFAULT_FEWEST, _DEFAULT_BYTES // each) if learning.max_bytes is None else learning.max_bytes // each
    )
    if not affordable:
        raise InputError(
            f"{study.source}: learning.max_bytes: one snapshot of the {runs} collocation runs takes {each:,} bytes. "
            "Give at least that."
        )
    total = max(1, study.time.steps // learning.every)
    return min(learning.segment, learning.max_snapshots or total, affordable, total)


class SnapshotBuffer:
    """`states` is (runs, length, local nodes, components), and `rates` the same on the owned nodes."""

    def __init__(self, model: Model, runs: int, length: int) -> None:
        size = len(model.components)
        self.length, self.count, self.first = length, 0, 0
        self._study = model.study
        self._states = np.empty((runs, length, model.local, size))
        self._rates = np.empty((runs, length, model.owned, size))

    @property
    def states(self) -> Floats:
        return self._states[:, : self.count]

    @property
    def rates(self) -> Floats:
        return self._rates[:, : self.count]

    @property
    def numbers(self) -> Ints:
        """Each snapshot's place in its whole run, from 1."""
        return self.first + np.arange(self.count)

    @property
    def times(self) -> Floats:
        return np.asarray(self._study.time.at(self.numbers * self._study.learning.every))

    @property
    def full(self) -> bool:
        return self.count == self.length

    def extend(self, number: int) -> tuple[Floats, Floats]:
        """The room for the states and the rates of the snapshot with this `number`."""
        if not self.count:
            self.first = number
        self.count += 1
        return self.states[:, -1], self.rates[:, -1]

    def clear(self) -> None:
        self.count = 0

    def release(self) -> None:
        self.count, self._states, self._rates = 0, self._states[:, :0].copy(), self._rates[:, :0].copy()
