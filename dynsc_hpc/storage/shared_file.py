"""An HDF5 file that all ranks write blocks into. No metadata changes, so a kill leaves it readable."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.errors import RunError
from dynsc_hpc.parallel.failure import all_arrive
from dynsc_hpc.parallel.messages import raw
from dynsc_hpc.parallel.mpi_library import LARGEST_MESSAGE
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.disk import writing
from dynsc_hpc.storage.hyperslab import ArrayIndex, Hyperslab
from dynsc_hpc.storage.layout import Dataset, lay_out, read_extents
from dynsc_hpc.storage.write_drivers import DriverRoute, OffsetRoute, choose_route

__all__ = ["ArrayIndex", "Dataset", "SharedFile", "lay_out"]

_NOTHING = np.empty(0, np.uint8)
_SHORT_RUN = 1024  # bytes
_MANY_RUNS = 64
_abandoned: list[object] = []  # files that only some ranks left; collecting one would close it, and hang


class SharedFile:
    """A file that `lay_out` made. Opening it is collective, and so is closing it if it is `writable`."""

    def __init__(self, path: Path, team: Team, writable: bool = True) -> None:
        self.path = path
        self._team = team
        self._extents = team.on_root(lambda: read_extents(path))
        self._route: OffsetRoute | DriverRoute | None = None
        if not writable:
            with team.together():
                self._reader = path.open("rb", buffering=0)
            return
        with team.together(), writing(path):  # MPI may hang if only some ranks can open the file
            route = choose_route()
            self._reader = path.open("r+b", buffering=0)
        self._leavers = team.split(0)  # a rank may leave while the others are in a collective call on `team`
        with team.together(), writing(path):
            self._route = route(path, team)

    def __contains__(self, name: str) -> bool:
        return name in self._extents

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of a dataset. Not collective."""
        return self._extents[name].shape

    def read(self, name: str, index: ArrayIndex = ()) -> NDArray[Any]:
        """A block of a dataset. Not collective; other ranks' writes show after a `flush`."""
        try:
            return Hyperslab(self._extents[name], index).read(self._reader.fileno())
        except OSError as error:
            raise RunError(f"Cannot read {name} from {self.path}: {error.strerror or error}.") from error

    def write(self, name: str, index: ArrayIndex, block: NDArray[Any] | None) -> None:
        """Write each rank's `block` at its `index`, whose missing axes are whole. Collective.

        A rank with nothing to write passes None or an empty block.
        """
        if self._route is None:
            raise ValueError(f"{self.path} is not open for writing")
        slab, data = None, _NOTHING
        if block is not None and np.size(block):
            slab = Hyperslab(self._extents[name], index)
            data = slab.fit(np.asarray(block))
        if self._worth_merging(slab):
            with self._team.together(), writing(self.path):
                self._route.write(name, slab, data, merged=True)
            # Open MPI calls a merged write a success even if it failed; a plain one gives the true error.
            if slab and np.array_equal(raw(self.read(name, index)), raw(data)):
                slab = None
        with self._team.together(), writing(self.path):
            self._route.write(name, slab, data, merged=False)

    def _worth_merging(self, slab: Hyperslab | None) -> bool:
        """Whether MPI should merge the ranks' runs of bytes. Long runs go faster as they are. Collective."""
        scattered = slab is not None and slab.run_bytes < min(_SHORT_RUN, slab.nbytes / _MANY_RUNS)
        return self._team.any(scattered) and not self._team.any(slab is not None and slab.nbytes > LARGEST_MESSAGE)

    def flush(self) -> None:
        """Let every rank read what every rank has written. Collective."""
        if self._team.placement.nodes == 1:  # one page cache
            self._team.barrier()
            return
        self.sync()
        self._reader.close()  # a network file system drops its cached pages when a file is opened
        self._reader = self.path.open("rb", buffering=0)

    def sync(self) -> None:
        """Make what has been written durable. Collective."""
        with self._team.together(), writing(self.path):
            if self._route:
                self._route.sync()

    def close(self) -> None:
        """Close the file."""
        self._leave(failing=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._leave(failing=kind is not None)

    def _leave(self, failing: bool) -> None:
        self._reader.close()
        route, self._route = self._route, None
        if route is None:
            return
        if not all_arrive(self._leavers, patient=not failing):
            _abandoned.append(route)
            return
        with self._leavers.together(), writing(self.path):
            route.close()
        self._leavers.free()
