"""The output of a parallel solver, which writes one Exodus file for each of its ranks: NAME.4.0 to NAME.4.3."""

from __future__ import annotations

import glob
import re
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats.exodus import ExodusResult
from dynsc_hpc.mesh.netcdf import open_dataset, reading

MAX_PIECES = 512
"""All are open at once, and a process may usually hold 1,024 files."""


def pieces_of(path: Path) -> list[Path]:
    """The files that stand for `path`, in the order of their ranks."""
    named = re.compile(re.escape(path.name) + r"\.(\d{1,9})\.(\d{1,9})")
    found = ((named.fullmatch(piece.name), piece) for piece in path.parent.glob(glob.escape(path.name) + ".*.*"))
    return [piece for *_, piece in sorted((int(match[1]), int(match[2]), piece) for match, piece in found if match)]


def _node_ids(path: Path) -> Ints:
    with closing(open_dataset(path)) as dataset, reading(path):
        if "node_num_map" not in dataset.variables:
            raise InputError(f"{path} has no node_num_map, which says where its nodes belong. Join the files with epu.")
        return np.asarray(dataset["node_num_map"][:], np.int64)


class SplitExodusResult:
    """Reads as one `ExodusResult` does, with the nodes in the order of their ids. Use it in a `with` statement."""

    def __init__(self, path: Path) -> None:
        self.path, paths = path, pieces_of(path)
        counts = {int(piece.name.split(".")[-2]) for piece in paths}
        if counts != {len(paths)} or len(paths) > MAX_PIECES:
            raise InputError(
                f"{path} is in {len(paths)} pieces, whose names say {' and '.join(map(str, sorted(counts)))}. "
                f"Give all the pieces of one run, up to {MAX_PIECES}, or join them with epu."
            )
        ids = [_node_ids(piece) for piece in paths]
        every = np.unique(np.concatenate(ids))
        self.node_count, self._rows = len(every), [np.searchsorted(every, each) for each in ids]
        with ExitStack() as stack:
            self._pieces = [stack.enter_context(ExodusResult(piece)) for piece in paths]
            self.times = self._pieces[0].times
            for piece in self._pieces:
                if not np.array_equal(piece.times, self.times):
                    raise InputError(f"{piece.path} has other times than {paths[0].name}. Make that run again.")
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def has(self, field: str) -> bool:
        return all(piece.has(field) for piece in self._pieces)

    def shape(self, field: str) -> tuple[int, ...]:
        return len(self.times), self.node_count, self._pieces[0].shape(field)[2]

    def _shares(self, nodes: slice) -> list[tuple[ExodusResult, slice, Ints, Ints]]:
        """For each piece with some of `nodes`: its range that holds them, and their places there and in `nodes`."""
        wanted = range(self.node_count)[nodes]
        shares: list[tuple[ExodusResult, slice, Ints, Ints]] = []
        for piece, rows in zip(self._pieces, self._rows, strict=True):
            if len(own := np.flatnonzero((rows >= wanted.start) & (rows < wanted.stop))):
                shares.append((piece, slice(own[0], own[-1] + 1), own - own[0], rows[own] - wanted.start))
        return shares

    def places(self, nodes: slice) -> Floats:
        """The coordinates: (nodes, 3)."""
        places = np.empty((len(range(self.node_count)[nodes]), 3))
        for piece, span, source, target in self._shares(nodes):
            places[target] = piece.places(span)[source]
        return places

    def read(self, field: str, times: slice, nodes: slice) -> Floats:
        """Finite values: (times, nodes, 3)."""
        values = np.empty((len(self.times[times]), len(range(self.node_count)[nodes]), 3))
        for piece, span, source, target in self._shares(nodes):
            values[:, target] = piece.read(field, times, span)[:, source]
        return values
