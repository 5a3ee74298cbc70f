"""Arrays that are spread over the process grid, on their way to and from files.

Such an array has an axis of runs, shared among the sample groups, and next to it an axis of nodes,
shared among the mesh parts. In a file both are whole, and the nodes are in the mesh file's order.
"""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from dynsc_hpc.arrays import Floats
from dynsc_hpc.mesh.partition import Part
from dynsc_hpc.models.history import Rows
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.parallel.requests import RequestExchange
from dynsc_hpc.parallel.slabs import Slabs
from dynsc_hpc.storage.checkpoints import ArrayPiece
from dynsc_hpc.storage.shared_file import ArrayIndex, SharedFile


class DistributedIO:
    """Every method is collective over the mesh parts, and those that write over all ranks."""

    def __init__(self, ranks: ProcessGrid, part: Part) -> None:
        self.ranks, self.total = ranks, part.total
        self.slabs = Slabs(ranks.parts, part.nodes[: part.owned], part.total)
        self.exchange = RequestExchange(ranks.world)
        """For reading the files that are in memory."""

    def share(self, start: int, stop: int) -> slice:
        """This sample group's runs among start..stop. Not collective."""
        mine = self.ranks.groups.share(stop - start)
        return slice(start + mine.start, start + mine.stop)

    def write(self, file: SharedFile, name: str, lead: ArrayIndex, runs: slice, block: NDArray[Any]) -> None:
        """`block` is (runs, owned, ...) after the axes that `lead` keeps."""
        axis = _kept(lead) + 1
        file.write(name, (*lead, runs, self.slabs.nodes), self.slabs.to_slab(block, axis))

    def read(self, file: SharedFile, name: str, lead: ArrayIndex, runs: slice) -> NDArray[Any]:
        return self.slabs.from_slab(file.read(name, (*lead, runs, self.slabs.nodes)), _kept(lead) + 1)

    def write_once(self, file: SharedFile, name: str, index: ArrayIndex, block: NDArray[Any]) -> None:
        """Write what every rank has alike."""
        file.write(name, index, block if self.ranks.world.is_root else None)

    def piece(self, block: NDArray[Any], axis: int, runs: slice, count: int) -> ArrayPiece:
        """For a checkpoint: `block` has this group's `runs`, out of `count`, along `axis`."""
        shape = (*block.shape[:axis], count, self.total, *block.shape[axis + 2 :])
        index = (*[slice(None)] * axis, runs, self.slabs.nodes)
        return ArrayPiece(shape, index, self.slabs.to_slab(block, axis + 1))

    def rows_to_slab(self, values: Floats, rows: Rows) -> tuple[slice, Floats]:
        """The owned rows of `values` (runs, local rows, components), as a range of the whole array."""
        slabs = Slabs(self.ranks.parts, rows.ids[rows.owned], rows.total)
        return slabs.nodes, slabs.to_slab(values[:, rows.owned], 1)

    def once(self, block: NDArray[Any]) -> ArrayPiece:
        """For a checkpoint: what every rank has alike. Not collective."""
        return ArrayPiece(block.shape, (), block if self.ranks.world.is_root else None)


def _kept(lead: ArrayIndex) -> int:
    return sum(isinstance(entry, slice) for entry in lead)
